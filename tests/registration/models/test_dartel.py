"""DARTEL's flow against a matrix exponential, and its steps on a shifted ball."""

import numpy as np
import pytest
from scipy import linalg

from rodentspm.registration.models.dartel import Stage, Target, WarpedClasses, exponentiate, jacobian_of
from rodentspm.registration.models.penalty import PenaltyWeights

CENTRED = np.indices((16, 16, 16), np.float32) - 7.5


def ball(shift):
    distance = np.linalg.norm(CENTRED.T - (shift, 0, 0), axis=-1).T
    return (1 / (1 + np.exp(2 * (distance - 4))))[None].astype("f4")


def test_a_linear_velocity_flows_to_its_matrix_exponential():
    generator = np.array([[0.1, -0.2, 0], [0.2, 0, 0.1], [0, -0.1, -0.05]])
    displacement = exponentiate(np.tensordot(generator, CENTRED, 1).astype("f4"), 8)
    expected = np.tensordot(linalg.expm(generator) - np.eye(3), CENTRED, 1)
    middle = np.s_[..., 5:-5, 5:-5, 5:-5]
    np.testing.assert_allclose(displacement[middle], expected[middle], atol=2e-3)
    np.testing.assert_allclose(jacobian_of(displacement)[middle], np.exp(np.trace(generator)), rtol=1e-3)


@pytest.mark.parametrize("objective", ["multinomial", "least-squares"])
def test_steps_carry_a_shifted_ball_onto_the_template(objective):
    target = Target(ball(0), Stage(1, PenaltyWeights(1e-6, shear=1, dilation=0.5), 3), objective)
    start = animal = WarpedClasses.of(ball(1), np.zeros_like(CENTRED), 3)
    for _ in range(5):
        animal = target.improve(ball(1), animal.velocity)
    assert target.mismatch(animal) < target.mismatch(start) / 5
    assert animal.velocity[:, 8, 8, 8] == pytest.approx((-1, 0, 0), abs=0.25)
