"""Preparing an image for registration, on a phantom of known shape."""

import numpy as np
import pytest

from rodentspm.images.grid import translation
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import prepare_brain


def test_a_whole_brain_has_its_true_size_centre_and_axes_and_tissue_near_one(phantom):
    volume = phantom(translation(np.array([1, 0, -1])))
    brain = prepare_brain(Volume(500 * volume.data, volume.grid), "phantom")
    assert brain.whole
    assert brain.size == pytest.approx(np.cbrt(4 / 3 * np.pi * 4.5 * 6 * 3.5), rel=0.03)
    np.testing.assert_allclose(brain.moments.centre, (1, 0, -1), atol=0.05)
    np.testing.assert_allclose(np.abs(brain.moments.axes), np.eye(3)[:, [2, 0, 1]], atol=0.05)
    assert np.median(brain.volume.data[brain.mask]) == pytest.approx(1, abs=0.05)


def test_what_lies_beyond_the_cut_face_of_a_slab_was_not_scanned(phantom):
    slab = prepare_brain(phantom().cropped(np.array([0, 16, 0]), np.full(3, 32)), "slab")
    assert not slab.whole
    np.testing.assert_array_equal(slab.scanned, slab.grid.positions()[1] > -0.25)


def test_a_lesion_was_scanned_but_is_not_trusted(phantom):
    volume = phantom()
    lesion = Volume(np.linalg.norm(volume.grid.positions(), axis=0) < 1.2, volume.grid)
    brain = prepare_brain(volume, "phantom", lesion=lesion)
    assert brain.scanned.all()
    np.testing.assert_allclose(brain.coverage(volume.grid, np.eye(4)), ~lesion.data, atol=1e-6)
