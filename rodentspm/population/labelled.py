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
from rodentspm.registration.models.label_term import LabelTerm, as_label_maps, assign_label_maps
from rodentspm.registration.warp import Warp
from rodentspm.support.workers import parallel_map

STAGES = ("rigid", "affine", "polynomial", "labels", "combined")
STAGE_PRESETS = {
    "best": ("rigid", "affine", "combined"),
    "paper": ("rigid", "affine", "polynomial", "labels"),
}
_LABEL_STAGES = ("labels", "combined")
# Each stage's passes. The animals come rigidly aligned. A warp goes twice, since the first pass sharpens
# the average.
_PASSES = {
    "rigid": (),
    "affine": ("full",),
    "polynomial": ("full",),
    "labels": ("rough", "full"),
    "combined": ("rough", "full"),
}

_QUANTILES = np.linspace(0, 1, 129)  # at which the histograms are matched: 128 equal steps
_MARGIN = 0.05  # brain sizes of background around the animals
_FAINTEST_EDGE = 0.02  # of the summed masks: below it the average is 0, which removes a spline's ringing
_COARSE_VOXELS_ACROSS = 28  # voxels to a brain size: a coarse grid holds an affine or a polynomial warp
_POLYNOMIAL_DEGREE = 2  # gives the 30-parameter warp of Lee et al. (2005)
_POLYNOMIAL_REGULARISATION = 0.01  # of the usual: so few parameters need little


@dataclass(frozen=True, eq=False)
class LabelledAnimal:
    """An animal's brain and its label `numbers` (from 0), in the common coordinates but not resampled."""

    name: str
    brain: Brain
    numbers: Volume


def equalise_histograms(animals: Sequence[LabelledAnimal]) -> list[LabelledAnimal]:
    """Give each brain the mean of all their histograms, so that no bright one dominates the average."""
    quantiles = [np.quantile(animal.brain.volume.data[animal.brain.mask], _QUANTILES) for animal in animals]
    new_levels = np.r_[0, np.mean(quantiles, axis=0)]
    equalised = []
    for animal, levels in zip(animals, quantiles, strict=True):
        old_levels = np.r_[min(0, levels[0]), levels]  # the background stays at 0
        values = np.interp(animal.brain.volume.data, old_levels, new_levels).astype(np.float32)
        equalised.append(replace(animal, brain=animal.brain.with_values(values)))
    return equalised


def grid_around(animals: Sequence[LabelledAnimal], voxel_size: float) -> Grid:
    """Make a grid of `voxel_size` mm that holds every animal's brain, with a margin."""
    boxes = [animal.brain.grid.box(*bounding_box(animal.brain.mask)) for animal in animals]
    corners = np.concatenate([box.corners() for box in boxes])
    margin = _MARGIN * animals[0].brain.size
    low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
    return Grid.covering(np.array([low, high]), voxel_size)


def run_stages(
    animals: Sequence[LabelledAnimal], stages: Sequence[str], grid: Grid, guiding_labels: np.ndarray
) -> Iterator[tuple[str, list[PositionField]]]:
    """Register the animals to their average, stage by stage.

    After each stage, it yields the stage's name and, for each animal, where each voxel of `grid` lies in
    that animal. `guiding_labels` says for each label number whether that label drives the warps.
    """
    fields = [PositionField(grid.positions(), grid)] * len(animals)
    map_of_label = assign_label_maps(animals[0].numbers.data, guiding_labels)
    names = [animal.name for animal in animals]
    for stage in stages:
        for stage_pass in _PASSES[stage]:
            image, mask = average_image(animals, fields)
            fixed = replace(prepare_brain(image, "The average", mask=mask.data), own_average=True)
            mean_maps = _mean_label_maps(animals, fields, map_of_label) if stage in _LABEL_STAGES else None
            register = partial(
                _register_animal,
                stage=stage,
                fixed=fixed,
                mean_maps=mean_maps,
                map_of_label=map_of_label,
                rough=stage_pass == "rough",
            )
            action = f"Stage {stage}:"
            warps = list(parallel_map(register, list(zip(animals, fields, strict=True)), names, action))
            fields = _fields_from_mean_shape(warps, grid)
        yield stage, fields


def average_image(
    animals: Sequence[LabelledAnimal], fields: Sequence[PositionField], *, sharp: bool = False
) -> tuple[Volume, Volume]:
    """Return the mean of the warped brains, and the mask of where most of them are.

    A `sharp` mean is interpolated by cubic splines, and any other linearly.
    """
    grid = fields[0].grid
    image_sum, mask_sum = np.zeros((2, *grid.shape), np.float32)
    for animal, field in zip(animals, fields, strict=True):
        brain = animal.brain
        image_sum += sample_at(
            blur_to(brain.volume, grid.spacing), field.positions, Spline(3) if sharp else "linear"
        )
        mask_sum += sample_at(Volume(brain.mask, brain.grid), field.positions)
    mean = image_sum * (mask_sum > _FAINTEST_EDGE) / len(animals)
    return Volume(mean, grid), Volume(mask_sum > len(animals) / 2, grid)


def mean_dice(labels: Sequence[np.ndarray], count: int) -> float:
    """Average the Dice overlap over every pair of label images, and every label that both of a pair have.

    The images hold label numbers below `count`, where 0 is the background.
    """
    sizes = [np.bincount(image.ravel(), minlength=count)[1:] for image in labels]
    scores = []
    for first, second in combinations(range(len(labels)), 2):
        agreeing = labels[first][labels[first] == labels[second]]
        overlaps = np.bincount(agreeing, minlength=count)[1:]
        in_both = (sizes[first] > 0) & (sizes[second] > 0)
        dice = 2 * overlaps[in_both] / (sizes[first] + sizes[second])[in_both]
        scores.append(np.mean(dice))
    return float(np.mean(scores))


def _register_animal(
    job: tuple[LabelledAnimal, PositionField],
    stage: str,
    fixed: Brain,
    mean_maps: Volume | None,
    map_of_label: np.ndarray,
    rough: bool,
) -> Warp:
    """Register an animal to the average, `fixed`, by one stage's model, starting from its current field.

    `mean_maps` are the animals' mean label maps, in the stages that labels drive.
    """
    animal, field = job
    if mean_maps:
        labels = LabelTerm(as_label_maps(animal.numbers, map_of_label), mean_maps, stage == "labels")
        return deform(animal.brain, fixed, field.as_warp(), rough=rough, labels=labels)

    coarse_grid = fixed.grid.with_voxel_size(fixed.size / _COARSE_VOXELS_ACROSS)
    affine = field.split[0]
    if stage == "affine":
        return Warp.from_affine(refine_affine(animal.brain, fixed, affine), coarse_grid)
    functions_per_axis = (_POLYNOMIAL_DEGREE + 1,) * 3
    return fit_basis_warp(
        animal.brain,
        fixed,
        affine,
        coarse_grid,
        functions_per_axis,
        regularisation=_POLYNOMIAL_REGULARISATION,
        basis=polynomial_basis,
        degree=_POLYNOMIAL_DEGREE,
    )


def _mean_label_maps(
    animals: Sequence[LabelledAnimal], fields: Sequence[PositionField], map_of_label: np.ndarray
) -> Volume:
    """Average the animals' warped label maps (maps, X, Y, Z), with one animal's in memory at a time."""
    warped = (
        _warp_maps(as_label_maps(animal.numbers, map_of_label), field)
        for animal, field in zip(animals, fields, strict=True)
    )
    return Volume(reduce(np.add, warped) / np.float32(len(animals)), fields[0].grid)


def _warp_maps(maps: Volume, field: PositionField) -> np.ndarray:
    """Sample a stack of maps linearly at a field's positions."""
    to_voxels = maps.grid.to_voxels
    # The field holds whole positions, so the output voxel's own index must add nothing but the offset.
    offset_only = to_voxels * (0, 0, 0, 1)
    return sample_linear(maps.data, field.grid.shape, offset_only, field.positions, to_voxels)


def _fields_from_mean_shape(warps: Sequence[Warp], grid: Grid) -> list[PositionField]:
    """Compose each warp with the inverse of their mean, so that all start from the animals' mean shape.

    So the atlas is no one animal's, and keeps their mean size.
    """
    coarse_grid = grid.with_voxel_size(2 * grid.spacing)
    mean_warp = PositionField(np.mean([warp.positions(coarse_grid) for warp in warps], axis=0), coarse_grid)
    inverse = mean_warp.inverse(coarse_grid, extend=True).on(grid, extend=True)
    fields = []
    for warp in warps:
        positions = PositionField(warp.positions(grid), grid).at(inverse.positions, extend=True)
        fields.append(PositionField(positions, grid))
    return fields
