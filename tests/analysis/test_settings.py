import pytest

from rodentspm import InputError
from rodentspm.analysis.settings import Settings


@pytest.mark.parametrize(
    ("given", "name", "expected"),
    [
        ({}, "threshold", 0.001),
        ({"inference": "tfce"}, "threshold", 0.05),
        ({"inference": "tfce", "threshold": 0.001}, "threshold", 0.001),
        ({}, "scaling", "proportional"),
        ({"measure": "vbm"}, "scaling", "none"),
        ({"suv": ("dose", "weight")}, "scaling", "none"),
        ({"reference": "CB", "scaling": "reference"}, "scaling", "none"),
        ({"atlas": "allen-mouse"}, "species", "mouse"),
        ({}, "unequal_variance", True),
        ({"inference": "permutation"}, "unequal_variance", False),
        ({"covariates": "weight"}, "covariates", ("weight",)),
        ({"measure": None, "extent": None}, "measure", "signal"),
    ],
)
def test_a_default_follows_the_other_options(given, name, expected):
    assert getattr(Settings.from_arguments(given), name) == expected


@pytest.mark.parametrize(
    ("given", "fault"),
    [
        ({"blocks": "litter"}, "Give `inference='permutation'` too"),
        ({"suv": ("dose", "weight"), "reference": "CB"}, "each undo the others"),
        ({"reference": "CB", "scaling": "ancova"}, "each undo the others"),
        ({"normalised": True, "affine_only": True}, "`normalised` skips registration"),
        ({"measure": "jacobian", "scaling": "proportional"}, "cannot be scaled"),
        ({"fwhm": (1, 2)}, "`fwhm` takes one width or three"),
        ({"threshold": "0.01"}, "`threshold`, a p-value, must be a number, not '0.01'"),
        ({"extent": "10"}, "`extent` is a number of voxels, 0 or more, not '10'"),
        ({"only": "sex=F"}, "`only` takes a dict"),
        ({"then_mean": True}, "follows a `reference_brain`"),
    ],
)
def test_options_that_are_malformed_or_contradictory_are_refused(given, fault):
    with pytest.raises(InputError, match=fault):
        Settings.from_arguments(given)
