"""The volume: every section calibrated at its full resolution, and resampled once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rodentspm.images.grid import Grid, bounding_box, scaling, transform_points, translation
from rodentspm.images.resampling import FWHM_PER_SIGMA
from rodentspm.images.volume import Volume
from rodentspm.sections.alignment.distortion import PlaneShifts
from rodentspm.sections.alignment.drift import Placement
from rodentspm.sections.alignment.stacking import sound_neighbours
from rodentspm.sections.pictures.cleaning import optical_density
from rodentspm.sections.quantities.calibration import Calibration
from rodentspm.sections.quantities.fibres import FibreStack
from rodentspm.sections.section import Section

COUNTS = ("pixels", "saturated", "below", "above")


@dataclass(frozen=True, eq=False)
class Assembly:
    """The `volume`, with NaN for what was lost, and for each section its `matrices`, `gains` and `counts`.

    A matrix (2, 3) takes the file's (column, row, 1) to the volume's (x, z) in mm. The counts are COUNTS, of
    tissue. Any `distortions` lead from the volume to where the matrices put a picture.
    """

    volume: Volume
    matrices: list[np.ndarray]
    gains: np.ndarray
    counts: np.ndarray
    distortions: PlaneShifts | None


def assemble(
    sections: Sequence[Section],
    placement: Placement,
    damage: dict[int, str],
    calibrations: Sequence[Calibration | None],
    voxel_size: float,
    distortions: Sequence[np.ndarray] | None = None,
    *,
    even: bool = False,
    view: Grid | None = None,
    fibres: FibreStack | None = None,
) -> Assembly:
    """Put the sections on a grid of `voxel_size` mm in their plane.

    With `even`, each gets its neighbours' level. The grid reaches as far as the tissue, or as a `view`.
    `fibres` is given each section's place.
    """
    stack, poses, middle = placement.grid, placement.poses, (len(sections[0].canvas) - 1) / 2
    reached = np.any(
        [pose.resample(section.tissue) > 0 for section, pose in zip(sections, poses, strict=True)], axis=0
    )
    first, last = (end[::2] for end in bounding_box(ndimage.binary_dilation(reached, iterations=6)[:, None]))
    if view:
        first, last = transform_points(stack.to_voxels, view.corners()[[0, -1]])[:, ::2]
    step = voxel_size / stack.voxel_size[0]
    places = np.array(
        np.meshgrid(
            *(np.arange(a, b + 0.99 * step, step) for a, b in zip(first, last, strict=True)), indexing="ij"
        )
    )
    values = np.full((places.shape[1], stack.shape[1], places.shape[2]), np.nan, np.float32)
    to_mm = stack.affine[np.ix_([0, 2], [0, 2, 3])] @ [[1, 0, middle], [0, 1, middle], [0, 0, 1]]
    matrices, counts, steps = [], [], [section.position - sections[0].position for section in sections]
    for index, section in enumerate(sections):
        matrix, own = section.to_picture @ poses[index].matrix(), places - middle
        if distortions:
            own = own + [
                ndimage.map_coordinates(part, (places - 0.5) / 2, order=1, mode="nearest")
                for part in distortions[index]
            ]
        pixels = np.einsum("ab,bxy->axy", matrix[1::-1, :2], own) + matrix[1::-1, 2, None, None]
        values[:, steps[index]], found = _sampled(
            section, calibrations[index], pixels, step * np.linalg.norm(matrix[:2, 0])
        )
        if fibres:
            fibres.add(section, pixels, values[:, steps[index]] != 0, steps[index], values.shape)
        matrix[:2, 2] += section.picture.corner
        matrices.append(to_mm @ np.linalg.inv(matrix))
        counts.append(found)
    for index in damage:
        near = [values[:, steps[other]] > 0 for other in sound_neighbours(index, len(sections), damage, 1)]
        plane = values[:, steps[index]]
        plane[(plane == 0) & np.all(near or [np.zeros_like(plane)], axis=0)] = np.nan
    gains = _gains(values, steps, damage) if even else np.ones(len(sections))
    for place, gain in zip(steps, gains, strict=True):
        values[:, place] *= gain
    grid = Grid(
        values.shape,
        stack.affine @ translation(np.array([first[0], 0, first[1]])) @ scaling(np.array([step, 1, step])),
    )
    return Assembly(
        Volume(values, grid),
        matrices,
        gains,
        np.array(counts),
        PlaneShifts.of(distortions, steps, stack) if distortions else None,
    )


def _sampled(
    section: Section, calibration: Calibration | None, pixels: np.ndarray, width: float
) -> tuple[np.ndarray, list[int]]:
    """The section's values at `pixels` (row, column), averaged over `width` pixels, and its COUNTS."""
    (grey, white), reduced = section.picture.read(), section.reduced
    rows, columns = (
        np.minimum(np.arange(length) // reduced.factor, size - 1)
        for length, size in zip(grey.shape, section.mask.shape, strict=True)
    )
    tissue, clean = section.mask[rows][:, columns], (section.mask & ~section.dust)[rows][:, columns]
    # Calibration comes before any averaging, since the film's curve is not straight.
    values = (
        calibration(grey) if calibration else optical_density(grey, reduced.background, white, reduced.light)
    )
    sigma = np.sqrt(max(width**2 - 1, 0)) / FWHM_PER_SIGMA
    total, weight = (
        ndimage.map_coordinates(ndimage.gaussian_filter(np.float32(part), sigma), pixels, order=1)
        for part in (values * clean, clean)
    )
    inside, plane = ndimage.map_coordinates(tissue, pixels, order=0), total / weight.clip(1e-6)
    if (dusty := inside & (weight < 0.2)).any():
        nearest = ndimage.distance_transform_edt(weight < 0.2, return_distances=False, return_indices=True)
        plane[dusty] = plane[tuple(nearest[:, dusty])]
    own = grey[clean]
    return plane * inside, [
        own.size,
        int(np.sum(own == (white if reduced.light else 0))),
        *(calibration.beyond(own) if calibration else (0, 0)),
    ]


def _gains(values: np.ndarray, steps: list[int], damage: dict[int, str]) -> np.ndarray:
    """What brings each section to the mean level of itself and its neighbours, where both have tissue."""
    gains = np.ones(len(steps))
    for index, place in enumerate(steps):
        own, ratios = values[::2, place, ::2], [0.0]
        for other in sound_neighbours(index, len(steps), damage, 4):
            theirs = values[::2, steps[other], ::2]
            if (both := (own > 0) & (theirs > 0)).any():
                ratios.append(np.median(np.log(theirs[both] / own[both])))
        gains[index] = np.exp(np.mean(ratios))
    return gains
