"""Labelling a brain by the votes of labelled animals.

Each animal's vote is weighted by how well it matches the brain nearby (Artaechevarria et al. 2009).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rodentspm.images.grid import Grid, transform_field
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.correlation import LocalCorrelation
from rodentspm.kernels.filters import gaussian
from rodentspm.kernels.voting import SLOTS, add_votes
from rodentspm.registration.brain import Brain
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.models.affine import VARIANCE_FLOOR
from rodentspm.registration.warp import Warp

# The power of e that weights a perfect match. At 0 the votes are equal; far above, one animal decides alone.
_SHARPNESS = 8.0
_MATCH_RADIUS = 2  # voxels: of the box in which the match is measured. Smaller is more local, and noisier
_MATCH_BLUR = 1.0  # voxels (sigma): keeps the weights from jumping between neighbours


@dataclass(frozen=True, eq=False)
class Voter:
    """A labelled animal, registered to the brain that is to be labelled.

    Attributes
    ----------
    numbers
        The animal's label numbers.
    warp
        The warp from the new brain to the animal.
    weights
        The weight of the animal's vote, in the new brain's space.
    """

    numbers: Volume
    warp: Warp
    weights: Volume


def register_voter(animal: Brain, numbers: Volume, new_brain: Brain, pose: np.ndarray) -> Voter:
    """Register an animal with these label `numbers` to a new brain, and weight it by the local match.

    `pose` is the matrix from the new brain to the animal, from which the registration starts.
    """
    warp = estimate_warp(animal, replace(new_brain, own_average=True), pose=pose)
    target = new_brain.level(warp.grid.spacing)
    similarity = LocalCorrelation(
        target.data, np.ones(target.grid.shape), radius=_MATCH_RADIUS, floor=VARIANCE_FLOOR
    )
    warped = warp.on(target.grid).resample(animal.blurred(warp.grid.spacing))
    match = similarity.compare(warped).match
    weights = np.exp(_SHARPNESS * gaussian(match, _MATCH_BLUR, extend=True))
    return Voter(numbers, warp, Volume(weights, target.grid))


def fuse(voters: Sequence[Voter], grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return the winning label number at each voxel of `grid`, and the winner's share of the votes."""
    winners = np.empty(grid.shape, np.uint16)
    shares = np.empty(grid.shape, np.float32)
    for planes, slab in grid.slabs():
        candidates, votes = _count_votes(voters, slab)
        winning_slots = votes.argmax(axis=1)[:, None]
        winners[planes] = np.take_along_axis(candidates, winning_slots, 1).reshape(slab.shape)
        shares[planes] = (votes.max(axis=1) / votes.sum(axis=1)).reshape(slab.shape)
    return winners, shares


def _count_votes(voters: Sequence[Voter], grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return the candidate label numbers of each voxel of `grid`, and their votes: both (voxels, SLOTS)."""
    candidates = np.zeros((np.prod(grid.shape), SLOTS), np.uint16)
    votes = np.zeros(candidates.shape, np.float32)
    for voter in voters:
        voxels = transform_field(voter.numbers.grid.to_voxels, voter.warp.positions(grid)).reshape(3, -1)
        weights = resample(voter.weights, grid, fill=None).data.ravel()
        add_votes(voter.numbers.data.astype(np.uint16, copy=False), voxels, weights, candidates, votes)
    return candidates, votes
