"""A template of average shape and intensity, by registering and averaging (Nie et al. 2019, 2.3.1).

The shape is corrected in each round, after Guimond et al. (2000), so that it is no one animal's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.images.grid import Grid, bounding_box, transform_field, transform_points
from rodentspm.images.reading import digest
from rodentspm.images.resampling import Spline, blur_to, sample_at
from rodentspm.images.volume import Frame, Volume
from rodentspm.registration.brain import Brain
from rodentspm.registration.brain_registration import prepare_template
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.field import PositionField
from rodentspm.registration.warp import Warp
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.support.disk_list import DiskList
from rodentspm.support.notices import log
from rodentspm.support.resume import cached_arrays
from rodentspm.support.workers import parallel_map

SETTLED = 0.05  # the change between rounds, as a share of the mean, under which an average is accepted
MOST_ROUNDS = 6
_MARGIN = 0.15  # brain sizes


@dataclass(frozen=True, eq=False)
class Average:
    """The template, each animal's rough matrix from it, and the `changes` from round to round."""

    template: TemplateSet
    poses: list[np.ndarray]
    changes: list[float]


def relative_change(new: np.ndarray, old: np.ndarray, inside: np.ndarray) -> float:
    """The standard deviation of two averages' difference within a mask, over the mean of the newer."""
    return float(np.nanstd((new - old)[inside]) / np.mean(new[inside]))


def average_brains(
    brains: DiskList[Brain],
    names: Sequence[str],
    poses: Sequence[np.ndarray | None],
    start: TemplateSet,
    voxel_size: float,
    *,
    symmetric: bool = False,
    quick: bool = False,
    work: Path | None = None,
    voxels: int = 0,
) -> Average:
    """Average the animals' brains. Of `start` only the pose is kept, with its origin.

    `poses` lead from `start` to each animal, where they are known. A `quick` average leaves out the
    registration's finest level. Each registration is kept in `work`. `voxels` are those of the largest scan.
    """
    template, known, changes = start, list(poses), list[float]()
    for number in range(MOST_ROUNDS + 1):
        fixed = prepare_template(template)
        grid = _grid_around(template, fixed.size, voxel_size) if number <= 1 else template.image.grid
        sums = _Sums(grid, template.mask_on(grid))
        options = {"affine_only": not number, "rough": quick or number == 1}
        register = partial(
            _register,
            brains=brains,
            fixed=fixed,
            key=digest(fixed.volume.data, fixed.grid.affine),
            sums=sums,
            work=work,
            options=options,
        )
        action = f"Template, round {number}:" if number else "Template, placing"
        for index, (matrix, parts) in enumerate(
            parallel_map(register, list(enumerate(known)), names, action, voxels=voxels)
        ):
            sums.add(*parts)
            known[index] = matrix
        image, mask, to_old = sums.at_average_shape(symmetric)
        known = [pose @ to_old for pose in known]  # type: ignore[operator]
        if number:
            changes.append(
                relative_change(image.data, sample_at(template.image, grid.positions()), mask.data)
            )
            log.info("Round %d changed the template by %.1f%%.", number, 100 * changes[-1])
        template = replace(
            start,
            frame=Frame(None, "the study's template"),
            image=image,
            mask=mask,
            tissues={},
            own_average=True,
        )
        if number > 1 and changes[-1] < SETTLED:
            break
    else:
        log.warning(
            "The template still changed by %.0f%% in round %d. Do the scans have one contrast?",
            100 * changes[-1],
            number,
        )
    return Average(replace(template, own_grid=True, caution=None, sharp_tissues=False), known, changes)  # type: ignore[arg-type]


def _register(
    job: tuple[int, np.ndarray | None],
    brains: DiskList[Brain],
    fixed: Brain,
    key: str,
    sums: "_Sums",
    work: Path | None,
    options: dict[str, Any],
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """One animal's matrix, from its number and its pose, and what it adds to the sums."""
    brain, pose = brains[job[0]], job[1]

    def estimate() -> dict[str, np.ndarray]:
        warp = estimate_warp(brain, fixed, pose=pose, **options)
        return {"matrix": warp.matrix, "affine": warp.grid.affine, "displacement": warp.displacement}

    parts = cached_arrays(
        work,
        "warp",
        [
            key,
            digest(brain.volume.data, brain.grid.affine, brain.trusted),
            pose is None or pose.tolist(),
            options,
        ],
        estimate,
    )
    warp = Warp(
        parts["matrix"], Grid(parts["displacement"].shape[1:], parts["affine"]), parts["displacement"]
    )
    return warp.matrix, sums.parts_of(brain, warp)


def _grid_around(template: TemplateSet, size: float, voxel_size: float) -> Grid:
    """Symmetric about the midline, and with room for the tissue maps beyond the brain."""
    first, last = bounding_box(template.mask.data)
    ends = transform_points(template.mask.grid.affine, np.array([first, last])) + _MARGIN * size * np.array(
        [[-1], [1]]
    )
    return Grid.covering(np.vstack([ends, ends * (-1, 1, 1)]), voxel_size)


class _Sums:
    """The animals' images, masks and shapes, added up on a grid."""

    def __init__(self, grid: Grid, brain: np.ndarray) -> None:
        self._grid, self._brain, self._count = grid, brain, 0
        self._images = np.zeros((3, *grid.shape), np.float32)  # values, masks, and how many were scanned
        self._coarse = grid.with_voxel_size(2 * grid.spacing)
        self._shape = np.zeros((3, *self._coarse.shape), np.float32)

    def parts_of(self, brain: Brain, warp: Warp) -> tuple[np.ndarray, np.ndarray]:
        positions = warp.positions(self._grid)
        values = sample_at(blur_to(brain.volume, self._grid.spacing), positions)
        inside = sample_at(Volume(brain.mask, brain.grid), positions)
        scanned = sample_at(Volume(brain.trusted, brain.grid), positions, fill=None) > 0.5
        images = scanned * np.array(
            [values / np.mean(values[self._brain & scanned]), inside, scanned], np.float32
        )
        # An animal's shape is what its warp does beyond moving and turning.
        field = PositionField(warp.positions(self._coarse), self._coarse)
        within = sample_at(Volume(self._brain, self._grid), self._coarse.positions()) > 0.5
        return images, transform_field(np.linalg.inv(field.rigid(within)), field.positions)

    def add(self, images: np.ndarray, shape: np.ndarray) -> None:
        self._images += images
        self._shape += shape
        self._count += 1

    def at_average_shape(self, symmetric: bool) -> tuple[Volume, Volume, np.ndarray]:
        """The mean image and mask, moved to the mean shape, and the matrix from there back to here."""
        sums, shape = self._images, self._shape / self._count
        if symmetric:
            sums = (sums + sums[:, ::-1]) / 2
            shape = (shape + shape[:, ::-1] * np.array([-1, 1, 1], np.float32)[:, None, None, None]) / 2
        values, inside = sums[:2] / sums[2].clip(0.5) * (sums[2] >= self._count / 2)
        back = PositionField(shape, self._coarse).inverse(self._coarse, extend=True)
        positions = back.on(self._grid, extend=True).positions
        inside = sample_at(Volume(inside, self._grid), positions)
        values = sample_at(Volume(values, self._grid), positions, Spline(3)) * (inside > 0.02)
        if (unseen := sums[2] < self._count / 2).any():  # beyond the animals' slabs
            beyond = sample_at(Volume(unseen, self._grid), positions, fill=None) > 0.1
            values[beyond], inside[beyond] = np.nan, 0
        return Volume(values, self._grid), Volume(inside > 0.5, self._grid), back.split[0]
