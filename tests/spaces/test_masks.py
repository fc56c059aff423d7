import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.images.grid import Grid, scaling
from rodentspm.images.reading import open_image
from rodentspm.images.volume import Frame
from rodentspm.images.writing import make_image
from rodentspm.spaces.masks import mask_in_frame

SCAN_GRID = Grid((50, 50, 50), scaling(0.2))  # in true mm


def read_mask(voxel_size, *, header_scale=1, space=None, length=50):
    values = np.zeros((length,) * 3, "f4")
    values[0, 0, :4] = (0.2, 3, -1, np.nan)
    file = open_image(make_image(values, Grid(values.shape, scaling(voxel_size)), space))
    return mask_in_frame(file, Frame("mouse", "mouse", header_scale), SCAN_GRID)


def test_only_values_above_zero_are_in_the_mask():
    assert np.argwhere(read_mask(0.2).data).tolist() == [[0, 0, 0], [0, 0, 1]]


@pytest.mark.parametrize(("voxel_size", "space"), [(2, None), (2, "mouse"), (0.2, "mouse")])
def test_beside_scaled_scans_a_mask_has_their_scale_or_is_an_atlas_mask_at_true_size(voxel_size, space):
    assert read_mask(voxel_size, header_scale=10, space=space).grid.matches(SCAN_GRID)


@pytest.mark.parametrize(("voxel_size", "header_scale", "ratio"), [(2, 1, "10"), (0.2, 10, "0.1")])
def test_a_mask_of_another_header_scale_is_refused(voxel_size, header_scale, ratio):
    with pytest.raises(InputError, match=f"about {ratio} times the size"):
        read_mask(voxel_size, header_scale=header_scale)


@pytest.mark.parametrize("voxel_size", [0.2, 2])
def test_a_cropped_or_a_coarse_mask_is_not_of_another_scale(voxel_size):
    assert read_mask(voxel_size, length=5).grid.spacing == pytest.approx(voxel_size)


def test_a_mask_of_another_space_is_refused():
    with pytest.raises(InputError, match="in the space 'rat', not in 'mouse'"):
        read_mask(0.2, space="rat")
