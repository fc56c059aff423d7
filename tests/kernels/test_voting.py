"""Votes for labels, against the interpolation of each label's mask."""

import numpy as np
from scipy import ndimage

from rodentspm.kernels.voting import SLOTS, add_votes


def no_votes(count):
    return np.zeros((count, SLOTS), np.uint16), np.zeros((count, SLOTS), np.float32)


def test_a_labels_votes_are_its_interpolated_mask_times_the_weight():
    random = np.random.default_rng(0)
    labels = random.integers(0, 5, (4, 5, 6)).astype(np.uint16)
    positions = random.uniform(-1.5, 5, (3, 60)).astype("f4")
    weights = random.random(60, np.float32)
    candidates, votes = no_votes(60)
    for _ in range(2):
        add_votes(labels, positions, weights, candidates, votes)
    for label in range(5):
        mask = (labels == label).astype(float)
        share = ndimage.map_coordinates(mask, positions, order=1, mode="grid-constant", cval=label == 0)
        np.testing.assert_allclose(
            (votes * (candidates == label)).sum(axis=1), 2 * weights * share, atol=1e-5
        )


def test_only_the_strongest_candidates_keep_a_slot():
    candidates, votes = no_votes(1)
    for label in (5, 1, 12, 3, 9, 11, 7, 10, 6, 8, 2, 4):  # each votes with its own number as its weight
        labels = np.full((2, 2, 2), label, np.uint16)
        add_votes(labels, np.zeros((3, 1), "f4"), np.array([label], "f4"), candidates, votes)
    assert sorted(candidates[0]) == list(range(13 - SLOTS, 13))
    np.testing.assert_array_equal(votes, candidates)
