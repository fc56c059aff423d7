"""Coregistration of a phantom in two contrasts, with a planted motion."""

import numpy as np
import pytest

from rodentspm.images.volume import Volume
from rodentspm.registration.brain import prepare_brain
from rodentspm.registration.coregister import COSTS, coregister_brains
from rodentspm.registration.rigid import from_parameters


@pytest.mark.parametrize("cost", COSTS)
def test_a_planted_motion_is_found_across_contrasts(phantom, cost):
    matrix = from_parameters(np.array([0.6, -0.4, 0.3, 0.15, -0.1, 0.2]))
    moved = phantom(matrix)
    moving = prepare_brain(Volume(moved.data**1.5, moved.grid), "moving")
    result = coregister_brains(moving, prepare_brain(phantom(), "fixed"), ("moving", "fixed"), cost)
    np.testing.assert_allclose(result.matrix, matrix, atol=0.06)
