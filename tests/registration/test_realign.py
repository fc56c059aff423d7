"""Realignment of a phantom with a planted motion."""

import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.images.grid import translation
from rodentspm.images.resampling import Spline
from rodentspm.images.volume import Volume
from rodentspm.registration.realign import Realigner
from rodentspm.registration.rigid import from_parameters, rigid_parameters


@pytest.fixture(scope="module")
def realigner(phantom):
    return Realigner(phantom(), fwhm=1.2, separation=1.0, spline=Spline(2, (False, False, False)))


def test_a_planted_motion_is_found_whatever_the_gain(phantom, realigner):
    parameters = np.array([0.3, -0.2, 0.4, 0.03, -0.04, 0.05])
    moved = phantom(from_parameters(parameters))
    matrix = realigner.align(Volume(3 * moved.data, moved.grid), "moved")
    np.testing.assert_allclose(rigid_parameters(matrix), parameters, atol=0.01)


def test_a_volume_that_lies_elsewhere_is_refused(phantom, realigner):
    with pytest.raises(InputError, match="far does not overlap"):
        realigner.align(phantom().moved(translation(np.array([100, 0, 0]))), "far")
