"""The affine normal equations, against the Jacobian written out."""

import numpy as np

from rodentspm.kernels.affine import normal_equations
from rodentspm.kernels.fields import weighted_gradient


def test_gradient_and_normal_equations_equal_their_definitions():
    image, by_value, value_curvature = np.random.default_rng(0).random((3, 6, 7, 8), np.float32)
    gradient = weighted_gradient(image)
    np.testing.assert_allclose(
        gradient[:, 1:-1, 1:-1, 1:-1], np.array(np.gradient(image))[:, 1:-1, 1:-1, 1:-1], atol=1e-6
    )
    positions = np.r_[np.indices(image.shape).reshape(3, -1), np.ones((1, image.size))]
    jacobian = (gradient.reshape(3, 1, -1) * positions).reshape(12, -1)
    curvature, slope = normal_equations(gradient, by_value, value_curvature)
    np.testing.assert_allclose(curvature, jacobian * value_curvature.ravel() @ jacobian.T, atol=1e-3)
    np.testing.assert_allclose(slope, jacobian @ by_value.ravel(), atol=1e-3)
