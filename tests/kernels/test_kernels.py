import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import ndimage

from rodentspm.kernels.affine import normal_equations
from rodentspm.kernels.correlation import LocalCorrelation
from rodentspm.kernels.fields import determinant, weighted_gradient
from rodentspm.kernels.filters import convolve
from rodentspm.kernels.sampling import sample_linear, sample_nearest

shapes = st.tuples(*[st.integers(1, 9)] * 3)
seeds = st.integers(0, 2**32 - 1)


@given(shapes, st.tuples(*[st.integers(0, 6)] * 3), st.booleans(), seeds)
def test_convolution_equals_scipys(shape, radii, extend, seed):
    random = np.random.default_rng(seed)
    expected = values = random.random((2, *shape))
    kernels = [half + half[::-1] for half in (random.random(2 * radius + 1) for radius in radii)]
    for axis, kernel in enumerate(kernels, 1):
        expected = ndimage.convolve1d(expected, kernel, axis, mode="nearest" if extend else "constant")
    np.testing.assert_allclose(convolve(values, kernels, extend=extend), expected, rtol=1e-5)


@given(shapes, seeds)
def test_interpolation_equals_scipys(shape, seed):
    random = np.random.default_rng(seed)
    values, field = random.random(shape, np.float32), random.normal(0, 2, (3, 4, 5, 6)).astype("f4")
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


def test_local_correlation_is_pearsons_squared_and_its_pull_is_its_derivative():
    random = np.random.default_rng(0)
    fixed = random.random((11, 11, 11), np.float32)
    moving = 3 - 2 * fixed + random.random(fixed.shape, np.float32)
    similarity = LocalCorrelation(fixed, np.ones_like(fixed), radius=1, floor=1e-9)
    match, pull, _ = similarity.compare(moving)
    box = np.s_[4:7, 4:7, 4:7]
    assert match[5, 5, 5] == pytest.approx(np.corrcoef(fixed[box].flat, moving[box].flat)[0, 1] ** 2, 1e-3)

    nudge = np.zeros_like(moving)
    nudge[5, 5, 5] = 0.05
    rise = (similarity.compare(moving + nudge).match - similarity.compare(moving - nudge).match)[box].sum()
    assert 2 * pull[5, 5, 5] == pytest.approx(rise / 0.1, rel=0.02)


def test_signed_correlation_ignores_inverted_contrast():
    fixed = np.random.default_rng(0).random((7, 7, 7), np.float32)
    similarity = LocalCorrelation(fixed, np.ones_like(fixed), radius=1, floor=1e-9, signed=True)
    assert similarity.compare(fixed).match.min() > 0.999
    assert not similarity.compare(-fixed).match.any()


def test_gradient_and_normal_equations_equal_their_definitions():
    image, pull, stiffness = np.random.default_rng(0).random((3, 6, 7, 8), np.float32)
    gradient = weighted_gradient(image)
    np.testing.assert_allclose(
        gradient[:, 1:-1, 1:-1, 1:-1], np.array(np.gradient(image))[:, 1:-1, 1:-1, 1:-1], atol=1e-6
    )
    positions = np.r_[np.indices(image.shape).reshape(3, -1), np.ones((1, image.size))]
    jacobian = (gradient.reshape(3, 1, -1) * positions).reshape(12, -1)
    curvature, slope = normal_equations(gradient, pull, stiffness)
    np.testing.assert_allclose(curvature, jacobian * stiffness.ravel() @ jacobian.T, atol=1e-3)
    np.testing.assert_allclose(slope, jacobian @ pull.ravel(), atol=1e-3)


@given(seeds)
def test_the_determinant_of_a_linear_map_is_its_matrixs(seed):
    matrix = np.random.default_rng(seed).normal(size=(3, 3))
    positions = np.tensordot(matrix, np.indices((3, 4, 5)), 1)
    np.testing.assert_allclose(determinant(positions), np.linalg.det(matrix), atol=1e-9)
