"""Which positions lie within an image, and the refusal of images that do not belong together."""

import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.batch.modules.reslicing import interpolation_of, require_overlap, within_grid
from rodentspm.images.grid import Grid
from rodentspm.images.resampling import Spline
from rodentspm.registration.field import PositionField

GRID = Grid((21, 21, 21), np.eye(4))


def test_codes_name_their_interpolations():
    assert [interpolation_of(code) for code in (-1, 0, 1)] == ["labels", "nearest", "linear"]
    assert interpolation_of(1, wrap=(0, 1, 0)) == Spline(1, (False, True, False))


@pytest.mark.parametrize(
    ("shift", "wrap", "slices"), [(0.04, (0, 0, 0), 21), (0.06, (0, 0, 0), 20), (3, (1, 0, 0), 21)]
)
def test_an_image_ends_at_its_outer_voxels_centres_unless_it_wraps(shift, wrap, slices):
    positions = GRID.positions().copy()
    positions[0] += shift
    assert within_grid(GRID, PositionField(positions, GRID), wrap).sum() == slices * 21 * 21


def test_another_field_of_view_passes_but_another_header_scale_does_not():
    field = PositionField(GRID.positions(), GRID)
    for factor in (0.5, 2):
        require_overlap(GRID.scaled(factor), field, "scan")
    for factor in (0.1, 10):
        with pytest.raises(InputError, match="another header scale"):
            require_overlap(GRID.scaled(factor), field, "scan")
