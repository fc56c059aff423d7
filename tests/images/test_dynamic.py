import json

import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.images.dynamic import open_dynamic


@pytest.fixture
def scan(tmp_path):
    """Frames of the values 10, 20 and 40, which last 1, 3 and 6 minutes."""
    nib.save(nib.Nifti1Image(np.ones((2, 2, 2, 3), "f4") * (10, 20, 40), np.eye(4)), tmp_path / "pet.nii")
    times = {"FrameTimesStart": [0, 60, 240], "FrameDuration": [60, 180, 360]}
    (tmp_path / "pet.json").write_text(json.dumps(times))
    return tmp_path / "pet.nii"


@pytest.mark.parametrize(
    ("frames", "window", "mean"), [("1-2", None, 17.5), ("3", None, 40), (None, (3, 7), 35)]
)
def test_frames_are_weighted_by_their_time(scan, frames, window, mean):
    np.testing.assert_allclose(open_dynamic(scan, frames, window).values(), mean)


def test_without_times_frames_count_equally_and_a_window_is_refused(scan):
    scan.with_suffix(".json").unlink()
    np.testing.assert_allclose(open_dynamic(scan, "1-2", None).values(), 15)
    with pytest.raises(InputError, match="choose frames by number with `frames`"):
        open_dynamic(scan, None, (0, 4))


@pytest.mark.parametrize(
    ("frames", "window", "fault"),
    [("2-4", None, "has the frames 1-3"), ("last", None, "takes a range"), (None, (5, 12), "do not fill")],
)
def test_frames_that_are_not_there_are_refused(scan, frames, window, fault):
    with pytest.raises(InputError, match=fault):
        open_dynamic(scan, frames, window)
