"""From a receptor autoradiograph's activity to the density of binding sites, in fmol/mg protein."""

import re
from dataclasses import replace

from rodentspm.sections.quantities.calibration import Calibration
from rodentspm.support.errors import InputError

UNIT = "fmol/mg protein"
_ACTIVITY = re.compile(r"\s*([pnuµμmkM]?)(Ci|Bq)\s*/\s*(mg|g)\b(.*)")
_PREFIXES = {"": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6}
_BECQUERELS_IN_A_CURIE = 3.7e10


def as_density(
    calibration: Calibration, specific_activity: float, kd: float, concentration: float, protein: float | None
) -> Calibration:
    """The same standards as densities at saturation: the bound ligand, times (kd + concentration) /
    concentration.

    `specific_activity` is in Ci/mmol, `kd` and `concentration` in one unit, and `protein` in mg per mg of
    tissue.
    """
    match = _ACTIVITY.fullmatch(calibration.unit)
    if not match:
        raise InputError(
            f"The standards are in '{calibration.unit}'. For a density, head their column as in 'activity "
            "(nCi/mg)' or 'activity (Bq/mg protein)'."
        )
    if ("prot" in match[4].casefold()) == (protein is not None):
        raise InputError(
            f"The standards are in {calibration.unit}. "
            + ("Leave out --protein." if protein else "Give --protein, the mg of protein in a mg of tissue.")
        )
    curies = (
        _PREFIXES[match[1]]
        / (_BECQUERELS_IN_A_CURIE if match[2] == "Bq" else 1)
        / (1000 if match[3] == "g" else 1)
    )
    factor = curies / (protein or 1) / specific_activity * 1e12 * (kd + concentration) / concentration
    return replace(calibration, activity=calibration.activity * factor, unit=UNIT)
