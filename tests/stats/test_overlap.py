import numpy as np
import pytest
from scipy.spatial.distance import cdist

from rodentspm.stats.overlap import agreement, surface_points

AFFINE = np.diag([0.5, 0.2, 0.1, 1])
CUBE = np.pad(np.ones((4, 4, 4), bool), 3)


def test_a_cubes_surface_is_all_but_its_core():
    assert len(surface_points(CUBE, AFFINE)) == 4**3 - 2**3


def test_a_shifted_cube_has_the_scores_of_its_shift():
    shifted = np.roll(CUBE, 1, axis=0)
    distances = cdist(surface_points(shifted, AFFINE), surface_points(CUBE, AFFINE))
    assert agreement(shifted, CUBE, AFFINE) == pytest.approx(
        {
            "dice": 0.75,
            "average_surface_distance_mm": np.r_[distances.min(axis=0), distances.min(axis=1)].mean(),
            "hausdorff_distance_mm": 0.5,
            "false_positive": 0.25,
            "false_negative": 0.25,
        }
    )


def test_an_empty_mask_has_no_distance_and_an_empty_reference_no_shares():
    missed = agreement(np.zeros_like(CUBE), CUBE, AFFINE)
    assert (missed["dice"], missed["false_negative"]) == (0, 1)
    assert np.isnan(missed["hausdorff_distance_mm"])
    assert np.isnan(agreement(CUBE, np.zeros_like(CUBE), AFFINE)["false_positive"])
