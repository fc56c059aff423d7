"""The affine fit, on a phantom with a planted matrix."""

import numpy as np

from rodentspm.registration.brain import prepare_brain
from rodentspm.registration.models.affine import AffineLevel, refine_affine
from rodentspm.registration.rigid import from_parameters

MATRIX = from_parameters(np.array([0.5, -0.4, 0.3, 0.08, -0.05, 0.1, 1.08, 0.95, 1.04, 0.03, 0, -0.04]))


def test_all_twelve_parameters_are_recovered(phantom):
    matrix = refine_affine(
        prepare_brain(phantom(MATRIX), "moving"), prepare_brain(phantom(), "fixed"), np.eye(4)
    )
    np.testing.assert_allclose(matrix, MATRIX, atol=0.02)


def test_a_rigid_fit_raises_the_score_and_stays_rigid(phantom):
    level = AffineLevel(prepare_brain(phantom(MATRIX), "moving"), prepare_brain(phantom(), "fixed"), 0.6)
    matrix = level.improve(np.eye(4), "rigid", 15)
    assert level.score(matrix) > level.score(np.eye(4))
    np.testing.assert_allclose(matrix[:3, :3] @ matrix[:3, :3].T, np.eye(3), atol=1e-6)
