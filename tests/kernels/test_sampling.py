"""Linear and nearest-neighbour interpolation, against scipy's."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from rodentspm.kernels.sampling import sample_linear, sample_nearest

shapes = st.tuples(*[st.integers(1, 9)] * 3)
seeds = st.integers(0, 2**32 - 1)


@given(shapes, seeds)
def test_interpolation_equals_scipys(shape, seed):
    random = np.random.default_rng(seed)
    values = random.random(shape, np.float32)
    field = random.normal(0, 2, (3, 4, 5, 6)).astype("f4")
    positions = np.indices((4, 5, 6)) + field
    inside = ((positions.T >= -0.5) & (np.array(shape) - 0.5 >= positions.T)).all(-1).T
    linear, nearest = (ndimage.map_coordinates(values, positions, order=n, mode="nearest") for n in (1, 0))
    np.testing.assert_allclose(sample_linear(values, (4, 5, 6), field=field), linear, atol=1e-5)
    filled = sample_linear(values, (4, 5, 6), field=field, fill=-7)
    np.testing.assert_allclose(filled, np.where(inside, linear, -7), atol=1e-5)
    np.testing.assert_array_equal(sample_nearest(values, (4, 5, 6), field=field), nearest * inside)


@pytest.mark.parametrize("sample", [sample_linear, sample_nearest])
@pytest.mark.parametrize("position", [np.nan, np.inf, -np.inf, 1e30])
def test_a_position_that_is_nowhere_gives_the_fill(sample, position):
    field = np.full((3, 2, 2, 2), position, np.float32)
    assert (sample(np.ones((3, 3, 3), np.float32), (2, 2, 2), field=field, fill=5) == 5).all()


def test_both_matrices_apply_to_every_channel():
    random = np.random.default_rng(0)
    channels = random.random((2, 8, 9, 10))
    field = random.normal(size=(3, 4, 5, 6))
    matrix = from_matvec(np.eye(3) + random.normal(0, 0.1, (3, 3)), (1, 2, 0.5))
    field_matrix = from_matvec(random.normal(size=(3, 3)), (99, 99, 99))  # whose translation is not used
    positions = apply_affine(matrix, np.indices((4, 5, 6)).T).T + np.tensordot(field_matrix[:3, :3], field, 1)
    expected = [ndimage.map_coordinates(channel, positions, order=1, mode="nearest") for channel in channels]
    sampled = sample_linear(channels, (4, 5, 6), matrix, field, field_matrix)
    np.testing.assert_allclose(sampled, expected, atol=1e-5)
