"""Rigid motion of pictures, against scipy's interpolation and a planted pose."""

import numpy as np
import pytest
from scipy import ndimage

from rodentspm.kernels.planar import fit_pose, resample_plane

SIZE = 48
MIDDLE = (SIZE - 1) / 2
PIXELS = np.add.outer(np.arange(SIZE) - MIDDLE, 1j * (np.arange(SIZE) - MIDDLE))
TURN = complex(np.exp(0.08j))
SHIFT = 1.3 - 0.9j


def blobs(pixels):
    return sum(np.exp(-(np.abs(pixels - centre) ** 2) / 18) for centre in (8, -6 + 7j, -3 - 9j)).astype("f4")


def test_resampling_equals_scipys():
    picture = np.random.default_rng(0).random((SIZE, SIZE), np.float32)
    read_at = TURN * PIXELS + SHIFT
    expected = ndimage.map_coordinates(picture, [read_at.real + MIDDLE, read_at.imag + MIDDLE], order=1)
    np.testing.assert_allclose(resample_plane(picture, TURN, SHIFT), expected, atol=1e-6)


@pytest.mark.parametrize("torn", [False, True])
def test_a_planted_pose_is_found_despite_a_gain_and_a_tear(torn):
    fixed = 1.3 * blobs(TURN * PIXELS + SHIFT)
    if torn:
        fixed[30:32] = 0
    turn, shift, misfit = fit_pose(fixed, blobs(PIXELS), 1 + 0j, 0j, 0.2, 40)
    assert turn == pytest.approx(TURN, abs=0.01)
    assert shift == pytest.approx(SHIFT, abs=0.1)
    assert (misfit > 10) == torn


def test_blank_pictures_leave_the_pose_as_it_is():
    blank = np.zeros((SIZE, SIZE), np.float32)
    assert fit_pose(blank, blank, TURN, SHIFT, 0.2, 5) == (TURN, SHIFT, 0)
