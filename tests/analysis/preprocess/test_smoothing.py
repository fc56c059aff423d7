import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.analysis.preprocess.common_space import CommonSpace
from rodentspm.analysis.preprocess.smoothing import choose_fwhm
from rodentspm.analysis.settings import Settings
from rodentspm.images.grid import Grid
from rodentspm.images.reading import open_image
from rodentspm.images.volume import Frame
from rodentspm.spatial.inputs.scans import Scan


def fwhm_for(scan_voxel_size=(1, 1, 1), **options):
    """The smoothing in a brain of 8 x 8 x 8 mm, on voxels of 0.2 mm, for scans with x10 headers."""
    grid = Grid((40, 40, 40), np.diag([0.2, 0.2, 0.2, 1]))
    space = CommonSpace(grid, Frame(None, "test"), 10, None, None, np.ones(grid.shape, bool), None)
    image = nib.Nifti1Image(np.ones((4, 4, 4), np.float32), np.diag([*scan_voxel_size, 1]))
    return choose_fwhm(space, Settings.from_arguments(options), [Scan(open_image(image), "scan", "", None)])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0.6, 0.6, 0.6]),
        ({"fwhm": 0.4}, [0.4, 0.4, 0.4]),
        ({"fwhm": (0.2, 0.9, 0.2)}, [0.2, 0.9, 0.2]),
        ({"fwhm_voxels": 2}, [0.2, 0.2, 0.2]),
        ({"fwhm_voxels": 2, "normalised": True, "scan_voxel_size": (1, 5, 1)}, [0.2, 1.0, 0.2]),
    ],
)
def test_the_smoothing_is_in_true_millimetres(options, expected):
    assert fwhm_for(**options) == pytest.approx(expected)


def test_a_width_for_humans_is_doubted_and_one_wider_than_the_brain_is_refused(caplog):
    fwhm_for(fwhm=1.9)
    assert "very wide" not in caplog.text
    fwhm_for(fwhm=8)
    assert "`fwhm` 8 is very wide" in caplog.text
    with pytest.raises(InputError, match="wider than the brain"):
        fwhm_for(fwhm=17)


def test_thick_slices_of_unknown_direction_take_no_width_in_voxels():
    with pytest.raises(InputError, match="not known beforehand"):
        fwhm_for(scan_voxel_size=(1, 5, 1), fwhm_voxels=2)
