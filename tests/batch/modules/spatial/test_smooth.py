"""The choice of a smoothing width."""

import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.batch.modules.spatial.smooth import choose_fwhm
from rodentspm.images.grid import Grid
from rodentspm.support.notices import collected_warnings

GRID = Grid((10, 10, 10), np.diag([0.1, 0.1, 0.2, 1]))


def test_the_default_is_three_voxels_along_each_axis():
    np.testing.assert_allclose(choose_fwhm(None, GRID, 1, "a.nii"), [0.3, 0.3, 0.6])


@pytest.mark.parametrize(("width", "warning"), [(8, "very wide"), (0.04, "under half a voxel")])
def test_an_implausible_width_is_kept_with_a_warning(width, warning):
    with collected_warnings() as warnings:
        assert choose_fwhm(np.full(3, width), GRID, 1, "a.nii").tolist() == [width] * 3
    assert warning in warnings[0]


@pytest.mark.parametrize(("width", "scale"), [(0, 1), (0.4, 1), (8, 10)])
def test_a_plausible_width_gets_no_warning(width, scale):
    with collected_warnings() as warnings:
        choose_fwhm(np.full(3, width), GRID, scale, "a.nii")
    assert not warnings


def test_a_width_that_leaves_nothing_is_refused():
    with pytest.raises(InputError, match=r"would leave nothing of a\.nii\. \[0\.3 0\.3 0\.6\] would fit"):
        choose_fwhm(np.full(3, 500), GRID, 1, "a.nii")
