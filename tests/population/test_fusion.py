"""Weighted votes for labels, with warps that are known."""

import numpy as np
import pytest

from rodentspm.images.grid import Grid, translation
from rodentspm.images.volume import Volume
from rodentspm.population.fusion import Voter, fuse
from rodentspm.registration.warp import Warp

GRID = Grid((8, 4, 4), np.eye(4))
X = np.indices(GRID.shape)[0]


def voter(numbers, weights=1.0, shift=0.0):
    """A voter whose labels are found `shift` mm along x from the new brain's voxels."""
    return Voter(
        Volume(np.full(GRID.shape, numbers, np.uint16), GRID),
        Warp.from_affine(translation(np.array([shift, 0, 0])), GRID),
        Volume(np.full(GRID.shape, weights, np.float32), GRID),
    )


def test_the_winner_and_its_share_are_those_of_a_weighted_count():
    random = np.random.default_rng(0)
    labels = random.integers(0, 4, (5, *GRID.shape))
    weights = random.uniform(0.1, 2, labels.shape)
    winners, shares = fuse([voter(*animal) for animal in zip(labels, weights, strict=True)], GRID)
    votes = np.array([(weights * (labels == number)).sum(axis=0) for number in range(4)])
    np.testing.assert_array_equal(winners, votes.argmax(axis=0))
    np.testing.assert_allclose(shares, votes.max(axis=0) / votes.sum(axis=0), rtol=1e-5)


def test_one_animal_outvotes_two_where_it_matches_well():
    winners, _ = fuse([voter(1), voter(1), voter(2, weights=np.where(X < 3, 5, 1))], GRID)
    np.testing.assert_array_equal(winners, np.where(X < 3, 2, 1))


def test_a_vote_between_two_voxels_is_shared_and_beyond_the_image_lies_background():
    winners, shares = fuse([voter(np.where(X < 4, 1, 2), shift=1.25)], GRID)
    assert winners[:, 1, 1].tolist() == [1, 1, 1, 2, 2, 2, 2, 0]
    assert shares[:, 1, 1] == pytest.approx([1, 1, 0.75, 1, 1, 1, 0.75, 1])
