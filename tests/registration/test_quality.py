"""A registration's scores, where the answers are known."""

import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from rodentspm.registration.brain import prepare_brain
from rodentspm.registration.quality import assess, overlap
from rodentspm.registration.warp import Warp


def test_overlap_counts_its_errors_as_shares_of_the_reference():
    voxels = np.arange(10)
    assert overlap(voxels < 5, (voxels >= 2) & (voxels < 6)) == pytest.approx((6 / 9, 2 / 4, 1 / 4))


def test_a_true_affine_scores_well_and_has_its_rotation_and_stretch(phantom):
    matrix = from_matvec(Rotation.from_euler("z", 25, degrees=True).as_matrix() * (1, 1, 1.5))
    fixed = prepare_brain(phantom(), "fixed")
    quality = assess(prepare_brain(phantom(matrix), "moving"), fixed, Warp.from_affine(matrix, fixed.grid))
    assert quality.dice > 0.95
    assert quality.match > 0.8
    assert (quality.rotation, quality.stretch, quality.coverage) == pytest.approx((25, 1.5, 1))
    assert quality.problems == ["it had to be stretched 1.50 times more along one axis than another"]


def test_a_warp_that_mirrors_folds_at_every_voxel_of_the_brain(phantom):
    brain = prepare_brain(phantom(), "phantom")
    displacement = np.zeros((3, *brain.grid.shape), np.float32)
    displacement[0] = brain.grid.shape[0] - 1 - 2 * np.indices(brain.grid.shape)[0]
    quality = assess(brain, brain, Warp(np.eye(4), brain.grid, displacement))
    assert (quality.folded, quality.distorted) == (brain.mask.sum(), 1)
