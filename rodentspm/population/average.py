"""A template of average shape and intensity, by registering and averaging (Nie et al. 2019, 2.3.1).

The shape is corrected in each round, after Guimond et al. (2000), so that it is no one animal's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rodentspm.images.grid import Grid, bounding_box, transform_field, transform_points
from rodentspm.images.reading import digest
from rodentspm.images.resampling import Spline, blur_to, sample_at
from rodentspm.images.volume import Frame, Volume
from rodentspm.registration.absent_parts import with_gaps_filled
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

# The change between rounds, as a share of the mean, under which an average is accepted (Nie et al. 2019).
SETTLED_CHANGE = 0.05
MOST_ROUNDS = 6  # bounds the time spent on scans that never settle, such as those of two contrasts
_MARGIN = 0.15  # brain sizes around the brain: room for the tissue maps of the skull and scalp
_FAINTEST_EDGE = 0.02  # of the mean mask: below it the average is 0, which removes the spline's ringing
_NEAR_UNSCANNED = 0.1  # the share of a voxel that may come from unscanned ones before it is missing too


@dataclass(frozen=True, eq=False)
class Average:
    """An average brain.

    Attributes
    ----------
    template
        The average image and its mask.
    poses
        For each animal, the affine matrix from the template to its scan.
    changes
        The `relative_change` that each round made.
    """

    template: TemplateSet
    poses: list[np.ndarray]
    changes: list[float]


def relative_change(new: np.ndarray, old: np.ndarray, inside: np.ndarray) -> float:
    """Divide the standard deviation of `new - old` by the mean of `new`, both within the mask `inside`."""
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
    """Average the animals' brains, in rounds, until the average settles.

    Round 0 places the brains affinely, round 1 warps them roughly, and later rounds warp them in full.

    Parameters
    ----------
    brains, names
        The animals, and their names for messages.
    poses
        For each animal, the matrix from `start` to its scan, or None where that is not known.
    start
        The first target. The average keeps only its pose and its origin.
    voxel_size
        The average's voxel size, in mm.
    symmetric
        Average the brains with their mirror images.
    quick
        Leave out the registration's finest level in every round.
    work
        A folder that keeps each registration, so that a stopped run can resume.
    voxels
        The number of voxels in the largest scan, which bounds how many animals are in work at once.
    """
    template = start
    starting_poses = poses
    changes: list[float] = []
    for round_number in range(MOST_ROUNDS + 1):
        fixed = prepare_template(template)
        # Once the template has the animals' size, its grid stays.
        grid = _grid_around(template, fixed.size, voxel_size) if round_number <= 1 else template.image.grid
        sums = _RunningSums(grid, template.mask_on(grid))
        register = partial(
            _register_animal,
            brains=brains,
            fixed=fixed,
            fixed_digest=digest(fixed.volume.data, fixed.grid.affine),
            sums=sums,
            work=work,
            options={"affine_only": round_number == 0, "rough": quick or round_number == 1},
        )
        action = f"Template, round {round_number}:" if round_number else "Template, placing"
        jobs = list(enumerate(starting_poses))
        matrices = []
        for matrix, contribution in parallel_map(register, jobs, names, action, voxels=voxels):
            sums.add(contribution)
            matrices.append(matrix)

        image, mask, new_to_old = sums.at_average_shape(symmetric)
        fitted_poses = [matrix @ new_to_old for matrix in matrices]
        starting_poses = fitted_poses
        if round_number > 0:
            change = relative_change(image.data, sample_at(template.image, grid.positions()), mask.data)
            changes.append(change)
            log.info("Round %d changed the template by %.1f%%.", round_number, 100 * change)
        frame = Frame(None, "the study's template")
        template = replace(start, frame=frame, image=image, mask=mask, tissues={}, own_average=True)
        if round_number > 1 and changes[-1] < SETTLED_CHANGE:
            break
    else:
        log.warning(
            "The template still changed by %.0f%% in round %d. Do the scans have one contrast?",
            100 * changes[-1],
            round_number,
        )
    template = replace(template, own_grid=True, caution=None, sharp_tissues=False)
    return Average(template, fitted_poses, changes)


class _Contribution(NamedTuple):
    """What one registered animal adds to the average."""

    images: np.ndarray  # (3, X, Y, Z): its intensities, its mask, and 1 where it was scanned
    shape: np.ndarray  # (3, X, Y, Z) in mm, on a coarse grid: its warp without the rigid part


class _RunningSums:
    """The animals' images, masks and shapes, added up on a grid."""

    def __init__(self, grid: Grid, template_mask: np.ndarray) -> None:
        self._grid = grid
        self._coarse_grid = grid.with_voxel_size(2 * grid.spacing)
        self._template_mask = template_mask
        self._count = 0
        self._images = np.zeros((3, *grid.shape), np.float32)
        self._shape = np.zeros((3, *self._coarse_grid.shape), np.float32)

    def contribution_of(self, brain: Brain, warp: Warp) -> _Contribution:
        """Warp an animal to the grid, with a mean of 1 in the brain, and measure its shape."""
        positions = warp.positions(self._grid)
        values = sample_at(blur_to(brain.volume, self._grid.spacing), positions)
        inside = sample_at(Volume(brain.mask, brain.grid), positions)
        scanned = sample_at(Volume(brain.trusted, brain.grid), positions, fill=None) > 0.5
        mean_intensity = np.mean(values[self._template_mask & scanned])
        images = scanned * np.array([values / mean_intensity, inside, scanned], np.float32)

        # An animal's shape is what its warp does beyond moving and turning.
        field = PositionField(warp.positions(self._coarse_grid), self._coarse_grid)
        coarse_mask = sample_at(Volume(self._template_mask, self._grid), self._coarse_grid.positions()) > 0.5
        shape = transform_field(np.linalg.inv(field.rigid(coarse_mask)), field.positions)
        return _Contribution(images, shape)

    def add(self, contribution: _Contribution) -> None:
        """Add one animal to the sums."""
        self._images += contribution.images
        self._shape += contribution.shape
        self._count += 1

    def at_average_shape(self, symmetric: bool) -> tuple[Volume, Volume, np.ndarray]:
        """Warp the mean image and the mean mask to the animals' mean shape.

        Returns the image, the mask, and the affine matrix from their space to that of the sums. The image is
        NaN where fewer than half of the animals were scanned.
        """
        sums = self._images
        shape = self._shape / self._count
        if symmetric:
            flip_x = np.array([-1, 1, 1], np.float32)[:, None, None, None]
            sums = (sums + sums[:, ::-1]) / 2
            shape = (shape + shape[:, ::-1] * flip_x) / 2
        times_scanned = sums[2]
        values, inside = sums[:2] / times_scanned.clip(0.5) * (times_scanned >= self._count / 2)

        new_to_old = PositionField(shape, self._coarse_grid).inverse(self._coarse_grid, extend=True)
        positions = new_to_old.on(self._grid, extend=True).positions
        inside = sample_at(Volume(inside, self._grid), positions)
        values = sample_at(Volume(values, self._grid), positions, Spline(3)) * (inside > _FAINTEST_EDGE)

        unscanned = times_scanned < self._count / 2
        if unscanned.any():  # beyond the animals' slabs
            missing = sample_at(Volume(unscanned, self._grid), positions, fill=None) > _NEAR_UNSCANNED
            values[missing] = np.nan
            inside[missing] = 0
        return Volume(values, self._grid), Volume(inside > 0.5, self._grid), new_to_old.split[0]


def _register_animal(
    job: tuple[int, np.ndarray | None],
    brains: DiskList[Brain],
    fixed: Brain,
    fixed_digest: str,
    sums: _RunningSums,
    work: Path | None,
    options: dict[str, Any],
) -> tuple[np.ndarray, _Contribution]:
    """Register one animal to the current template, and return its affine matrix and its contribution.

    The `job` is the animal's index among the `brains`, and its pose if that is known. `options` are those of
    `estimate_warp`.
    """
    index, pose = job
    brain = brains[index]

    def estimate() -> dict[str, np.ndarray]:
        warp = estimate_warp(brain, fixed, pose=pose, **options)
        return {"matrix": warp.matrix, "affine": warp.grid.affine, "displacement": warp.displacement}

    brain_digest = digest(brain.volume.data, brain.grid.affine, brain.trusted)
    pose_key = True if pose is None else pose.tolist()  # in a stored key, True stands for an unknown pose
    arrays = cached_arrays(work, "warp", [fixed_digest, brain_digest, pose_key, options], estimate)
    warp_grid = Grid(arrays["displacement"].shape[1:], arrays["affine"])
    warp = Warp(arrays["matrix"], warp_grid, arrays["displacement"])
    return warp.matrix, sums.contribution_of(with_gaps_filled(brain, fixed, warp.matrix), warp)


def _grid_around(template: TemplateSet, brain_size: float, voxel_size: float) -> Grid:
    """Make a grid that is symmetric about the midline, with room for the tissue maps beyond the brain."""
    first, last = bounding_box(template.mask.data)
    margins = _MARGIN * brain_size * np.array([[-1], [1]])
    corners = transform_points(template.mask.grid.affine, np.array([first, last])) + margins
    mirrored_corners = corners * (-1, 1, 1)
    return Grid.covering(np.vstack([corners, mirrored_corners]), voxel_size)
