"""The timings that slice-timing correction refuses."""

import pytest

import rodentspm
from rodentspm import InputError


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"so": [1, 2, 3]}, "3 values for 4 slices"),
        ({"refslice": 5}, "refslice is one of them"),
        ({"ta": 3}, "at most tr"),
        ({"so": [1, 2, 2, 4]}, "neither an order"),
        ({"so": [0, 1, 0.5, 1.5]}, "neither an order"),  # seconds
        ({"so": [0, 1000, 2000, 3000]}, "neither an order"),  # beyond tr
    ],
)
def test_unsound_timing_is_refused(changes, message):
    fields = {"scans": [["f.nii"]], "nslices": 4, "tr": 2, "ta": 1.5, "so": [1, 3, 2, 4], "refslice": 1}
    with pytest.raises(InputError, match=message):
        rodentspm.run({"spm": {"temporal": {"st": fields | changes}}}, check=True)
