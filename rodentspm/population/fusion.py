"""Labelling a brain by the votes of labelled animals, each weighted by how well it matches there
(Artaechevarria et al. 2009).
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

_SHARPNESS = 8.0  # the power of e that weights a perfect match
_SPREAD = 1.0  # the blur of the weights, in voxels


@dataclass(frozen=True, eq=False)
class Voter:
    """Label `numbers`, the `warp` from the new brain to them, and their `weights` on its grid."""

    numbers: Volume
    warp: Warp
    weights: Volume


def register_voter(animal: Brain, numbers: Volume, new: Brain, pose: np.ndarray) -> Voter:
    """Register one labelled animal to the new brain, from the `pose` that leads from that to it."""
    warp = estimate_warp(animal, replace(new, own_average=True), pose=pose)
    target = new.level(warp.grid.spacing)
    similarity = LocalCorrelation(target.data, np.ones(target.grid.shape), radius=2, floor=VARIANCE_FLOOR)
    match = similarity.compare(warp.on(target.grid).resample(animal.blurred(warp.grid.spacing))).match
    return Voter(
        numbers, warp, Volume(np.exp(_SHARPNESS * gaussian(match, _SPREAD, extend=True)), target.grid)
    )


def fuse(voters: Sequence[Voter], grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The winning label number at each voxel of `grid`, and its share of the votes."""
    numbers, shares = np.empty(grid.shape, np.uint16), np.empty(grid.shape, np.float32)
    for planes, slab in grid.slabs():
        names, votes = (np.zeros((np.prod(slab.shape), SLOTS), kind) for kind in (np.uint16, np.float32))
        for voter in voters:
            voxels = transform_field(voter.numbers.grid.to_voxels, voter.warp.positions(slab)).reshape(3, -1)
            add_votes(
                voter.numbers.data.astype(np.uint16, copy=False),
                voxels,
                resample(voter.weights, slab, fill=None).data.ravel(),
                names,
                votes,
            )
        numbers[planes] = np.take_along_axis(names, votes.argmax(axis=1)[:, None], 1).reshape(slab.shape)
        shares[planes] = (votes.max(axis=1) / votes.sum(axis=1)).reshape(slab.shape)
    return numbers, shares
