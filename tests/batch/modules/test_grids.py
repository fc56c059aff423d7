"""The grid that SPM makes from a bounding box and voxel sizes."""

import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.batch.modules.grids import box_grid
from rodentspm.images.grid import Grid

TEMPLATE = Grid((41, 61, 31), nib.affines.from_matvec(0.25 * np.eye(3), (-5, -8, -6)))


def test_nothing_given_is_the_templates_own_grid():
    assert box_grid(TEMPLATE, None, np.full(3, np.nan)) is TEMPLATE


def test_the_grid_runs_down_x_and_has_a_voxel_at_the_origin():
    # In voxels of 0.5, the corners round to (-2, -3, 0) and (4, 3, 2): halves go away from 0.
    grid = box_grid(TEMPLATE, np.array([[-1.1, -1.25, 0], [2.1, 1.25, 1]]), np.array([0.5]))
    assert grid.shape == (7, 7, 3)
    expected = nib.affines.from_matvec(np.diag([-0.5, 0.5, 0.5]), (2, -1.5, 0))
    np.testing.assert_allclose(grid.affine, expected)


def test_a_humans_box_warns_and_a_box_elsewhere_is_refused(caplog):
    box_grid(TEMPLATE, np.array([[-78, -112, -70], [78, 76, 85]]), np.array([2.0]))
    assert "only a few voxels" in caplog.text
    with pytest.raises(InputError, match="misses the template"):
        box_grid(TEMPLATE, np.array([[20, 20, 20], [30, 30, 30]]), None)
