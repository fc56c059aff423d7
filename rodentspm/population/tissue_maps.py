"""A study's own tissue maps: segmented, warped by DARTEL, averaged and regularised in rounds.

The method is that of Nie et al. (2019, 2.3.2). The inner classes are the brain's: grey matter, white matter
and CSF. The outer classes are skull, soft tissue and background. Each set is an array (3, X, Y, Z).
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from rodentspm.images.grid import Grid
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.population.average import MOST_ROUNDS, SETTLED_CHANGE, relative_change
from rodentspm.population.group_dartel import GroupDartel
from rodentspm.registration.models.dartel import Stage
from rodentspm.registration.models.penalty import PenaltyWeights, fast_shape
from rodentspm.segmentation.mixture import Mixture, normalise_logs
from rodentspm.spaces.outer_classes import outer_classes
from rodentspm.spaces.template_set import TISSUES, TemplateSet
from rodentspm.support.disk_list import DiskList
from rodentspm.support.notices import log
from rodentspm.support.workers import parallel_map

# The animals come aligned by their intensities, so two short stages are usually enough.
_DARTEL_STAGES = (
    Stage(
        iterations=1,
        weights=PenaltyWeights(1e-4, shear=1, dilation=0.5),
        squarings=2,
        blur=0.7,
        further_iterations=3,
    ),
    Stage(
        iterations=1,
        weights=PenaltyWeights(1e-4, shear=0.5, dilation=0.25),
        squarings=3,
        blur=0.5,
        further_iterations=3,
    ),
)

_RIM = 2  # voxels at the brain's surface that are not clustered, since they are partly background
_TAIL_PERCENTILES = (10, 90)  # the darkest and the brightest tenth start the two lesser clusters
_CLUSTER_ITERATIONS = 5  # few, since the clusters only start the segmentation
_LEAST_CLUSTER_SHARE = 1e-3  # keeps the logarithm of an empty cluster finite
_CLEARLY_NOT_GREY = 0.15  # of grey matter's intensity: a voxel this far from it counts towards a tail

_MAP_BLUR = 0.01  # brain sizes (sigma): a few animals do not show all the ways in which the next may differ
_SEEN_OUTER_WEIGHT = 2  # outer classes that were seen in heads count twice those guessed from the shape
_LEAST_PROBABILITY = 1e-6  # keeps a ratio of probabilities defined, and above 0
_LEAST_GREY = 1e-3  # a probability: bounds the odds of white matter to grey
_ODDS_ITERATIONS = 20  # of the fixed-point search for white matter's share


def clustered_tissues(template: TemplateSet) -> np.ndarray:
    """Estimate the inner classes (3, X, Y, Z) from the template's intensities alone.

    The commonest intensity is grey matter. Of the histogram's two tails, the heavier is white matter, and
    the other is CSF. The brain's rim is grey matter.
    """
    mask = template.mask.data
    core = ndimage.binary_erosion(mask, iterations=_RIM)
    intensities = template.image.data[core] / np.median(template.image.data[core])
    memberships = _cluster_intensities(intensities)

    grey = memberships[0]
    not_grey = memberships[1:].sum(axis=0)
    dark = not_grey * (intensities < 1)
    bright = not_grey * (intensities >= 1)
    dark_count = np.count_nonzero(intensities < 1 - _CLEARLY_NOT_GREY)
    bright_count = np.count_nonzero(intensities > 1 + _CLEARLY_NOT_GREY)
    white, csf = (dark, bright) if dark_count > bright_count else (bright, dark)

    inner = np.zeros((3, *mask.shape), np.float32)
    inner[0] = mask
    inner[:, core] = [grey, white, csf]
    return inner


def _cluster_intensities(intensities: np.ndarray) -> np.ndarray:
    """Fit three Gaussians to intensities (N,), and return the memberships (3, N): middle, dark, bright."""
    low, high = np.percentile(intensities, _TAIL_PERCENTILES)
    middle = (intensities >= low) & (intensities <= high)
    memberships = np.array([middle, intensities < low, intensities > high], np.float32)
    channels = intensities[None]
    for _ in range(_CLUSTER_ITERATIONS):
        mixture = Mixture.fit(np.arange(3), channels, memberships)
        proportions = memberships.mean(axis=1, keepdims=True).clip(_LEAST_CLUSTER_SHARE)
        memberships = mixture.log_densities(channels) + np.log(proportions)
        normalise_logs(memberships)
    return memberships


def with_tissues(template: TemplateSet, inner: np.ndarray, outer: np.ndarray | None = None) -> TemplateSet:
    """Give a template six tissue maps that add up to one.

    The `inner` classes are blurred. The outer ones come from the brain's shape, and also from `outer` where
    whole heads showed them.
    """
    grid = template.image.grid
    brain_size = np.cbrt(inner.sum() * grid.voxel_volume)
    inner = gaussian(inner, _MAP_BLUR * brain_size / grid.voxel_size).clip(0, 1)
    brain = inner.sum(axis=0)

    from_shape = outer_classes(Volume(brain, grid))
    outer_weights = np.array([resample(tissue, grid, "nearest").data for tissue in from_shape.values()])
    outer_weights = outer_weights + _LEAST_PROBABILITY
    if outer is not None:
        outer_weights = outer_weights + _SEEN_OUTER_WEIGHT * outer

    inner_maps = inner / np.maximum(brain, 1)
    outer_maps = outer_weights / outer_weights.sum(axis=0) * (1 - brain).clip(0)
    named_maps = zip([*TISSUES, *from_shape], [*inner_maps, *outer_maps], strict=True)
    return replace(template, tissues={name: Volume(values, grid) for name, values in named_maps})


def white_share(inner: Sequence[np.ndarray] | np.ndarray) -> float:
    """Return white matter's share of the volume of grey and white matter together."""
    grey = inner[0].sum()
    white = inner[1].sum()
    return float(white / (grey + white))


def with_white_share(inner: np.ndarray, share: float) -> np.ndarray:
    """Shift the odds between grey and white matter until white matter has this `share` of the two.

    Voxels that hold both go to white matter, so left alone its map would grow in every round.
    """
    grey_or_white = inner[0] + inner[1]
    odds = inner[1].clip(_LEAST_PROBABILITY) / inner[0].clip(_LEAST_GREY)
    shifted = inner.copy()
    for _ in range(_ODDS_ITERATIONS):
        shifted[1] = grey_or_white * odds / (1 + odds)
        shifted[0] = grey_or_white - shifted[1]
        odds *= np.float32(share / max(white_share(shifted), _LEAST_PROBABILITY))
    return shifted


def refine_tissue_maps(
    template: TemplateSet,
    segment: Callable[[TemplateSet, int], np.ndarray],
    names: Sequence[str],
    folder: Path,
    symmetric: bool,
    voxels: int = 0,
) -> tuple[TemplateSet, list[float]]:
    """Improve a template's tissue maps in rounds, until grey matter settles.

    Parameters
    ----------
    template
        The template, with the tissue maps to start from.
    segment
        Takes the template and an animal's index, and gives that animal's classes on the template's grid:
        six for a whole head, and otherwise three.
    names
        The animals' names, for messages.
    folder
        Where the animals wait on disk.
    symmetric
        Average the maps with their mirror images.
    voxels
        The number of voxels in the largest scan, which bounds how many animals are in work at once.

    Returns
    -------
    The template with its new maps, and the `relative_change` of grey matter in each round.
    """
    starting_white_share = white_share(_inner_maps(template))
    changes: list[float] = []
    for round_number in range(1, MOST_ROUNDS + 1):
        action = f"Tissue maps, round {round_number}:"
        segmented = parallel_map(partial(segment, template), range(len(names)), names, action, voxels=voxels)
        with closing(segmented):
            inner, outer = _average_classes(template, segmented, len(names), folder)
        if symmetric:
            inner = (inner + inner[:, ::-1]) / 2
            outer = (outer + outer[:, ::-1]) / 2
        old_grey = template.tissues["grey"].data
        template = with_tissues(template, with_white_share(inner, starting_white_share), outer)
        change = relative_change(template.tissues["grey"].data, old_grey, template.mask.data)
        changes.append(change)
        log.info("Round %d changed grey matter by %.1f%%.", round_number, 100 * change)
        if change < SETTLED_CHANGE:
            break
    return template, changes


def _inner_maps(template: TemplateSet) -> list[np.ndarray]:
    return [template.tissues[name].data for name in TISSUES]


def _average_classes(
    template: TemplateSet, segmented: Iterable[np.ndarray], count: int, folder: Path
) -> tuple[np.ndarray, np.ndarray]:
    """Average the classes of `count` segmented animals, and return the inner and the outer ones.

    The inner classes are first aligned by DARTEL, on a grid that is padded for its Fourier transforms.
    """
    grid = template.image.grid
    padded_grid = Grid(fast_shape(np.array(grid.shape)), grid.affine)
    unpadded = (slice(None), *map(slice, grid.shape))
    outer = np.zeros((3, *grid.shape), np.float32)
    with DiskList[np.ndarray](folder) as inner_classes, DiskList[np.ndarray](folder) as velocities:
        for index, classes in enumerate(segmented):
            inner = np.zeros((3, *padded_grid.shape), np.float32)
            # What a slab did not scan stays as the maps have it.
            inner[unpadded] = np.where(np.isnan(classes[:3]), _inner_maps(template), classes[:3])
            inner_classes[index] = inner
            if len(classes) > 3:
                outer += np.nan_to_num(classes[3:]) / count
        *_, inner = GroupDartel(inner_classes.__getitem__, count, velocities).run(_DARTEL_STAGES)
    return inner[unpadded], outer
