"""From a receptor autoradiograph's activity to the density of binding sites, in fmol/mg protein."""

import re
from dataclasses import replace

from rodentspm.sections.quantities.calibration import Calibration
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError

_DENSITY_UNIT = "fmol/mg protein"
_ACTIVITY_UNIT = re.compile(r"\s*(?P<prefix>[pnuµμmkM]?)(?P<activity>Ci|Bq)\s*/\s*(?P<mass>mg|g)\b(?P<of>.*)")
# The SI prefixes. Micro may be typed as u, as the micro sign or as the Greek letter.
_PREFIXES = {"": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6}
_BECQUERELS_PER_CURIE = 3.7e10  # by definition
_MG_PER_G = 1000  # by definition
_FMOL_PER_MMOL = 1e12  # by definition


def as_density(
    calibration: Calibration, specific_activity: float, kd: float, concentration: float, protein: float | None
) -> Calibration:
    """Return the same standards as densities of binding sites at saturation, in fmol/mg protein.

    The density is the bound ligand times (kd + concentration) / concentration.

    Parameters
    ----------
    calibration
        Standards whose unit is in Ci or Bq, per mg or g of tissue or of protein.
    specific_activity
        The ligand's activity, in Ci/mmol.
    kd, concentration
        The ligand's dissociation constant, and its concentration in the bath, in one unit.
    protein
        The mg of protein in a mg of tissue, or None if the standards are per mass of protein already.
    """
    unit = _ACTIVITY_UNIT.fullmatch(calibration.unit)
    if not unit:
        raise InputError(
            f"The standards are in '{calibration.unit}'. For a density, head their column as in 'activity "
            "(nCi/mg)' or 'activity (Bq/mg protein)'."
        )
    is_per_protein = "prot" in unit["of"].casefold()
    if is_per_protein and protein is not None:
        raise InputError(f"The standards are in {calibration.unit}. Leave out {argument('protein')}.")
    if not is_per_protein and protein is None:
        raise InputError(
            f"The standards are in {calibration.unit}. Give {argument('protein')}, the mg of protein in a mg "
            "of tissue."
        )

    # What one unit of the standards amounts to.
    curies_per_mg = _PREFIXES[unit["prefix"]]
    if unit["activity"] == "Bq":
        curies_per_mg /= _BECQUERELS_PER_CURIE
    if unit["mass"] == "g":
        curies_per_mg /= _MG_PER_G
    bound = curies_per_mg / (protein or 1) / specific_activity * _FMOL_PER_MMOL
    at_saturation = bound * (kd + concentration) / concentration
    return replace(calibration, activity=calibration.activity * at_saturation, unit=_DENSITY_UNIT)
