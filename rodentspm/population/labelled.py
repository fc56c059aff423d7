"""Bringing labelled brains into one space, stage by stage (Lee et al. 2005)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import combinations

import numpy as np

from rodentspm.images.grid import Grid, bounding_box
from rodentspm.images.resampling import Spline, blur_to, sample_at
from rodentspm.images.volume import Volume
from rodentspm.kernels.sampling import sample_linear
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.engine import deform
from rodentspm.registration.field import PositionField
from rodentspm.registration.models.affine import refine_affine
from rodentspm.registration.models.basis_warp import fit_basis_warp, polynomial_basis
from rodentspm.registration.models.label_term import LabelTerm, as_maps, share_maps
from rodentspm.registration.warp import Warp
from rodentspm.support.workers import parallel_map

STAGES = ("rigid", "affine", "polynomial", "labels", "combined")
PAPER, BEST = STAGES[:4], ("rigid", "affine", "combined")
_QUANTILES = np.linspace(0, 1, 129)


@dataclass(frozen=True, eq=False)
class LabelledAnimal:
    """An animal's brain and its label `numbers`, from 0, in the common coordinates but not resampled."""

    name: str
    brain: Brain
    numbers: Volume


def equalised(members: Sequence[LabelledAnimal]) -> list[LabelledAnimal]:
    """Each brain with the mean of their histograms, so that no bright one leads the average."""
    levels = [np.quantile(one.brain.volume.data[one.brain.mask], _QUANTILES) for one in members]
    common = np.mean(levels, axis=0)
    return [
        replace(
            one,
            brain=one.brain.with_values(
                np.interp(one.brain.volume.data, np.r_[min(0, own[0]), own], np.r_[0, common]).astype(
                    np.float32
                )
            ),
        )
        for one, own in zip(members, levels, strict=True)
    ]


def grid_around(members: Sequence[LabelledAnimal], voxel_size: float) -> Grid:
    """One that holds every brain, with a margin."""
    corners = np.concatenate([one.brain.grid.box(*bounding_box(one.brain.mask)).corners() for one in members])
    return Grid.covering(
        np.array([corners.min(axis=0), corners.max(axis=0)])
        + np.outer((-1, 1), np.full(3, 0.05 * members[0].brain.size)),
        voxel_size,
    )


def run_stages(
    members: Sequence[LabelledAnimal], stages: Sequence[str], grid: Grid, used: np.ndarray
) -> Iterator[tuple[str, list[PositionField]]]:
    """Each stage, and after it where each voxel of `grid` lies in each animal.

    Only the labels that are `used` drive a warp.
    """
    fields = [PositionField(grid.positions(), grid)] * len(members)
    maps = share_maps(members[0].numbers.data, used)
    for stage in stages:
        # A warp goes twice, since the first round sharpens the average.
        for rough in {"rigid": (), "affine": (False,), "polynomial": (False,)}.get(stage, (True, False)):
            image, mask = average(members, fields)
            fixed, wanted = (
                replace(prepare_brain(image, "The average", mask=mask.data), own_average=True),
                None,
            )
            if stage in ("labels", "combined"):
                pulled = (
                    _pulled(as_maps(one.numbers, maps), field)
                    for one, field in zip(members, fields, strict=True)
                )
                wanted = Volume(reduce(np.add, pulled) / np.float32(len(members)), grid)
            fit = partial(_fit, stage=stage, fixed=fixed, wanted=wanted, maps=maps, rough=rough)
            warps = list(
                parallel_map(
                    fit,
                    list(zip(members, fields, strict=True)),
                    [one.name for one in members],
                    f"Stage {stage}:",
                )
            )
            fields = _about_their_mean(warps, grid)
        yield stage, fields


def _fit(
    job: tuple[LabelledAnimal, PositionField],
    stage: str,
    fixed: Brain,
    wanted: Volume | None,
    maps: np.ndarray,
    rough: bool,
) -> Warp:
    (one, field), coarse = job, fixed.grid.with_voxel_size(fixed.size / 28)
    if wanted:
        return deform(
            one.brain,
            fixed,
            field.as_warp(),
            rough=rough,
            share=0.5,
            labels=LabelTerm(as_maps(one.numbers, maps), wanted, stage == "labels"),
        )
    if stage == "affine":
        return Warp.from_affine(refine_affine(one.brain, fixed, field.split[0]), coarse)
    return fit_basis_warp(
        one.brain,
        fixed,
        field.split[0],
        coarse,
        (3, 3, 3),
        regularisation=0.01,
        basis=polynomial_basis,
        degree=2,
    )


def average(
    members: Sequence[LabelledAnimal], fields: Sequence[PositionField], *, sharp: bool = False
) -> tuple[Volume, Volume]:
    """The mean image, and where most of the brains are."""
    grid = fields[0].grid
    sums = np.zeros((2, *grid.shape), np.float32)
    for one, field in zip(members, fields, strict=True):
        sums[0] += sample_at(
            blur_to(one.brain.volume, grid.spacing), field.positions, Spline(3) if sharp else "linear"
        )
        sums[1] += sample_at(Volume(one.brain.mask, one.brain.grid), field.positions)
    return Volume(sums[0] * (sums[1] > 0.02) / len(members), grid), Volume(sums[1] > len(members) / 2, grid)


def mean_dice(labels: Sequence[np.ndarray], count: int) -> float:
    """Over every two images of label numbers below `count`, and every label that both have."""
    sizes, scores = [np.bincount(one.ravel(), minlength=count)[1:] for one in labels], []
    for a, b in combinations(range(len(labels)), 2):
        shared = np.bincount(labels[a][labels[a] == labels[b]], minlength=count)[1:]
        both = (sizes[a] > 0) & (sizes[b] > 0)
        scores.append(np.mean(2 * shared[both] / (sizes[a] + sizes[b])[both]))
    return float(np.mean(scores))


def _pulled(maps: Volume, field: PositionField) -> np.ndarray:
    return sample_linear(
        maps.data, field.grid.shape, maps.grid.to_voxels * (0, 0, 0, 1), field.positions, maps.grid.to_voxels
    )


def _about_their_mean(warps: Sequence[Warp], grid: Grid) -> list[PositionField]:
    """The same matches, from the animals' mean shape: so the atlas is no one animal's, and keeps their
    mean size.
    """
    coarse = grid.with_voxel_size(2 * grid.spacing)
    back = (
        PositionField(np.mean([warp.positions(coarse) for warp in warps], axis=0), coarse)
        .inverse(coarse, extend=True)
        .on(grid, extend=True)
    )
    return [
        PositionField(PositionField(warp.positions(grid), grid).at(back.positions, extend=True), grid)
        for warp in warps
    ]
