"""From activity to the density of binding sites."""

import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.sections.quantities.calibration import Calibration
from rodentspm.sections.quantities.ligand import as_density


@pytest.mark.parametrize(
    ("unit", "protein", "activity"), [("nCi/mg", 0.1, 1), ("nCi/mg protein", None, 10), ("kBq/g", 0.1, 37)]
)
def test_activities_become_fmol_per_mg_protein(unit, protein, activity):
    # 10 nCi/mg protein at 80 Ci/mmol is 125 fmol/mg. At kd = 3 concentrations, a quarter of the sites are
    # taken.
    standards = Calibration("", np.array([200.0, 100]), np.array([0.0, activity]), unit, "line")
    assert as_density(standards, 80, 6, 2, protein).activity[1] == pytest.approx(500)
    with pytest.raises(InputError, match="`protein`"):
        as_density(standards, 80, 6, 2, None if protein else 0.1)


def test_standards_with_no_unit_of_activity_give_no_density():
    standards = Calibration("", np.array([200.0, 100]), np.array([0.0, 1]), "activity", "line")
    with pytest.raises(InputError, match="head their column"):
        as_density(standards, 80, 6, 2, 0.1)
