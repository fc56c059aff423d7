"""A study's own tissue maps: segmented, warped by DARTEL, averaged and regularised in rounds.

The method is that of Nie et al. (2019, 2.3.2).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from rodentspm.images.grid import Grid
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.population.average import MOST_ROUNDS, SETTLED, relative_change
from rodentspm.population.group_dartel import GroupDartel
from rodentspm.registration.models.dartel import Stage
from rodentspm.registration.models.penalty import PenaltyWeights, fast_shape
from rodentspm.segmentation.mixture import Mixture, normalise_logs
from rodentspm.spaces.outer_classes import outer_classes
from rodentspm.spaces.template_set import TISSUES, TemplateSet
from rodentspm.support.disk_list import DiskList
from rodentspm.support.notices import log
from rodentspm.support.workers import parallel_map

# The animals come aligned by their intensities, so two short stages are enough.
_STAGES = (
    Stage(1, PenaltyWeights(1e-4, shear=1, dilation=0.5), 2, 0.7),
    Stage(1, PenaltyWeights(1e-4, shear=0.5, dilation=0.25), 3, 0.5),
)
_CLEARLY_OTHER = 0.15  # of grey matter's level
_BLUR = 0.01  # brain sizes: a few animals do not show all the ways in which the next may differ


def clustered_tissues(template: TemplateSet) -> np.ndarray:
    """Grey matter, white matter and CSF (3, X, Y, Z) from the template's intensities alone.

    The commonest level is grey matter. Of the two tails, the heavier is white matter.
    """
    mask = template.mask.data
    core = ndimage.binary_erosion(mask, iterations=2)
    values = (template.image.data[core] / np.median(template.image.data[core]))[None]
    low, high = np.percentile(values, (10, 90))
    memberships = np.array(
        [(values[0] >= low) & (values[0] <= high), values[0] < low, values[0] > high], np.float32
    )
    for _ in range(5):
        mixture = Mixture.fit(np.arange(3), values, memberships)
        memberships = mixture.log_densities(values) + np.log(
            memberships.mean(axis=1, keepdims=True).clip(1e-3)
        )
        normalise_logs(memberships)
    darker, brighter = (
        np.count_nonzero(part) for part in (values < 1 - _CLEARLY_OTHER, values > 1 + _CLEARLY_OTHER)
    )
    tails = memberships[1:].sum(axis=0) * np.array([values[0] < 1, values[0] >= 1])
    shares = np.zeros((3, *mask.shape), np.float32)
    shares[0] = mask
    shares[:, core] = [memberships[0], *tails[:: 1 if darker > brighter else -1]]
    return shares


def with_tissues(template: TemplateSet, inner: np.ndarray, outer: np.ndarray | None = None) -> TemplateSet:
    """The template with six classes, from the `inner` three and, where whole heads showed them,
    the `outer`.
    """
    grid = template.image.grid
    inner = gaussian(inner, _BLUR * np.cbrt(inner.sum() * grid.voxel_volume) / grid.voxel_size).clip(0, 1)
    brain = inner.sum(axis=0)
    by_shape = outer_classes(Volume(brain, grid))
    rest = np.array([resample(one, grid, "nearest").data for one in by_shape.values()]) + 1e-6
    rest = rest if outer is None else rest + 2 * outer
    maps = [*inner / np.maximum(brain, 1), *rest / rest.sum(axis=0) * (1 - brain).clip(0)]
    return replace(
        template,
        tissues={name: Volume(one, grid) for name, one in zip([*TISSUES, *by_shape], maps, strict=True)},
    )


def white_share(inner: Sequence[np.ndarray] | np.ndarray) -> float:
    """White matter's share of it and grey matter."""
    return float(inner[1].sum() / (inner[0].sum() + inner[1].sum()))


def with_white_share(inner: np.ndarray, share: float) -> np.ndarray:
    """Shift the odds between grey and white matter until white has this `share` of the two.

    Voxels that hold both go to white matter, so left alone its map would grow in every round.
    """
    both, shifted = inner[0] + inner[1], inner.copy()
    odds = inner[1].clip(1e-6) / inner[0].clip(1e-3)
    for _ in range(20):
        shifted[1] = both * odds / (1 + odds)
        shifted[0] = both - shifted[1]
        odds *= np.float32(share / max(white_share(shifted), 1e-6))
    return shifted


def refine_tissue_maps(
    template: TemplateSet,
    segment: Callable[[TemplateSet, int], np.ndarray],
    names: Sequence[str],
    folder: Path,
    symmetric: bool,
    voxels: int = 0,
) -> tuple[TemplateSet, list[float]]:
    """Improve a template's tissue maps until grey matter settles, and say how much each round changed it.

    `segment` gives an animal's classes on the template's grid: six for a whole head, else three.
    `voxels` are those of the largest scan.
    """
    grid, changes = template.image.grid, list[float]()
    padded = Grid(fast_shape(np.array(grid.shape)), grid.affine)
    share = white_share([template.tissues[name].data for name in TISSUES])
    within = (slice(None), *map(slice, grid.shape))
    while len(changes) < MOST_ROUNDS and not (changes and changes[-1] < SETTLED):
        outer = np.zeros((3, *grid.shape), np.float32)
        with DiskList[np.ndarray](folder) as classes, DiskList[np.ndarray](folder) as velocities:
            for index, found in enumerate(
                parallel_map(
                    partial(segment, template),
                    range(len(names)),
                    names,
                    f"Tissue maps, round {len(changes) + 1}:",
                    voxels=voxels,
                )
            ):
                inner = np.zeros((3, *padded.shape), np.float32)
                # What a slab did not scan stays as the maps have it.
                inner[within] = np.where(
                    np.isnan(found[:3]), [template.tissues[name].data for name in TISSUES], found[:3]
                )
                classes[index] = inner
                outer += np.nan_to_num(found[3:]) / len(names) if len(found) > 3 else 0
            *_, inner = GroupDartel(classes.__getitem__, len(names), velocities).run(_STAGES)
        inner, old = inner[within], template.tissues["grey"].data
        if symmetric:
            inner, outer = ((part + part[:, ::-1]) / 2 for part in (inner, outer))
        template = with_tissues(template, with_white_share(inner, share), outer)
        changes.append(relative_change(template.tissues["grey"].data, old, template.mask.data))
        log.info("Round %d changed grey matter by %.1f%%.", len(changes), 100 * changes[-1])
    return template, changes
