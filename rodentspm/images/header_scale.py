"""Finding how many header units make a true millimetre, from the size of the brain.

Rodent scans often have their voxel sizes multiplied, by 10 for instance, to suit software that was made for
human brains. That factor is the header scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rodentspm.images.animals import split_bodies
from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import Grid
from rodentspm.images.reading import ImageFile
from rodentspm.images.species import SPECIES, Species
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, require_between
from rodentspm.support.notices import log

# In order of preference where several fit. The last two are microns and metres.
SCALES = (1.0, 10.0, 8.0, 20.0, 1000.0, 0.001)
_ROUGH_SCALES = (1.0, 10.0, 1000.0, 0.001)  # those far enough apart to be told from the grid alone
_HUMAN_BRAIN = (0.9e6, 2.0e6)  # mm3: only to tell a user who gave a human scan

# How many brain volumes the foreground of a scan may hold. Wider limits let more scales fit one scan.
_SMALLEST_SLAB = 0.15  # the least for a scan that is cut off flat
_WIDEST_BLUR = 1.8  # the most for an extracted brain that is blurred
_FAINTEST_HEAD = 0.5  # the least for a head: under a surface coil, some brain may fall below the threshold
_LARGEST_HEAD = 10.0  # the most for a whole head

_COARSEST_VOXEL = 1.0  # true mm: a scale that leaves voxels this large is not believed
_USUAL_GRID_LENGTH = 2.0  # true mm: the geometric mean of a rodent image's voxel size and its field of view


@dataclass(frozen=True)
class BrainSize:
    """What an image shows of the size of its brain.

    Attributes
    ----------
    label
        The image's name in messages.
    volume
        The volume of the image's foreground, in cubic header units.
    brains
        The fewest and the most brain volumes that this foreground may hold.
    stripped
        Whether the image is of an extracted brain.
    bodies
        The number of separate bodies of like size in the foreground.
    """

    label: str
    volume: float
    brains: tuple[float, float]
    stripped: bool = True
    bodies: int = 1

    def fits(self, brain_volume: tuple[float, float], scale: float) -> bool:
        """Tell whether the image could show a brain in this range of mm3, if its header has this scale."""
        low, high = np.multiply(brain_volume, self.brains)
        return bool(low <= self.volume / scale**3 <= high)

    def scales(self, brain_volume: tuple[float, float]) -> list[float]:
        """List the header scales at which the image could show a brain in this range of mm3, best first."""
        return [scale for scale in SCALES if self.fits(brain_volume, scale)]


class _Fit(NamedTuple):
    """A species and a header scale that together explain the size of an image."""

    species: Species
    scale: float


def measure_size(file: ImageFile, values: np.ndarray, grid: Grid | None = None) -> BrainSize:
    """Measure the foreground in an image's `values`. Give their `grid` if it is not the file's."""
    foreground = find_foreground(values, file.label)
    voxels = np.count_nonzero(foreground.mask)
    low, high = _FAINTEST_HEAD, _LARGEST_HEAD
    if foreground.stripped:
        # Blur spreads a brain, but its outline at half the tissue's level stays where it was.
        core_voxels = np.count_nonzero(np.abs(values - foreground.background) > foreground.level / 2)
        spread = float(voxels / (core_voxels or 1))
        low, high = 1.0, min(spread, _WIDEST_BLUR)
    if foreground.cut_faces().any():
        low = _SMALLEST_SLAB
    volume = float(voxels) * (grid or file.grid).voxel_volume
    return BrainSize(file.label, volume, (low, high), foreground.stripped, len(split_bodies(foreground.mask)))


def common_scales(sizes: Sequence[BrainSize], brain_volume: tuple[float, float]) -> list[float]:
    """List the header scales at which every image could show a brain in this range of mm3, best first."""
    return [scale for scale in SCALES if all(size.fits(brain_volume, scale) for size in sizes)]


def study_scale(
    sizes: Sequence[BrainSize], brain_volume: tuple[float, float], expected: str, given: float | None = None
) -> float:
    """Find the one header scale of a study's images, and announce it if it is not 1.

    `expected` names what has a volume of `brain_volume` mm3, as in "a mouse". A `given` scale always wins,
    with a warning for each image that it does not fit. Otherwise, images that share no scale are refused.
    """
    if given is not None:
        require_between(argument("scale"), given, 0)
        for size in sizes:
            if not size.fits(brain_volume, given):
                misfit = _describe_misfit(size, expected, brain_volume, given)
                log.warning("%s The scale is used as given.", misfit)
        return given
    scales = common_scales(sizes, brain_volume)
    if not scales:
        raise InputError(_explain_no_common_scale(sizes, brain_volume, expected))
    _announce_scale(scales, sizes)
    _warn_of_likelier_species(sizes, scales[0], brain_volume, expected)
    return scales[0]


def _warn_of_likelier_species(
    sizes: Sequence[BrainSize], scale: float, brain_volume: tuple[float, float], expected: str
) -> None:
    """Warn if the images fit what is `expected` only at a rare header scale, but a species at a usual one."""
    if scale in _ROUGH_SCALES:
        return
    for fit in _find_fits(sizes, None):
        if (
            fit.scale in _ROUGH_SCALES
            and not fit.species.brain_volume[0] < np.mean(brain_volume) < fit.species.brain_volume[1]
        ):
            log.warning(
                "%s: the size fits %s only with x%g headers, which are rare, but a %s with x%g headers. If "
                "it is a %s, give %s. If not, %s confirms the scale.",
                _subject(sizes),
                expected,
                scale,
                fit.species.name,
                fit.scale,
                fit.species.name,
                argument("species", fit.species.name),
                argument("scale", int(scale)),
            )
            return


def _subject(sizes: Sequence[BrainSize]) -> str:
    """Name the images that a message is about."""
    return sizes[0].label if len(sizes) == 1 else "The scans"


def guess_species_and_scale(
    sizes: Sequence[BrainSize], species: Species | None, preferred: float | None = None
) -> tuple[Species | None, float]:
    """Find the species and the header scale that fit all the images, and never refuse them.

    Only `species` is tried, if it is given. The `preferred` scale wins if it fits. If nothing fits, the
    answer is no species, with the preferred scale or else 1.
    """
    if preferred is not None:
        require_between(argument("scale"), preferred, 0)
    fits = _find_fits(sizes, species)
    if not fits:
        return None, preferred or 1.0
    best = _best_fit(fits, preferred)
    if best.scale != preferred:
        _announce_scale(common_scales(sizes, best.species.brain_volume), sizes)
    return best.species, best.scale


def infer_scale(
    file: ImageFile, values: np.ndarray | None, species: Species | None, preferred: float | None
) -> tuple[Species | None, float, str]:
    """Infer the species and the header scale of any image, even a statistical map or a mask.

    Give the image's `values` if they have been read. `species` and `preferred` are as for
    `guess_species_and_scale`. The third result says what is in doubt, and is empty if nothing is.
    """
    grid = file.grid
    try:
        size = measure_size(file, file.values() if values is None else values)
        fits = _find_fits([size], species)
    except InputError:  # a blank image has no size
        fits = []
    # A small region at x10 has the volume of a whole brain, but its voxels give it away.
    fits = [fit for fit in fits if grid.spacing / fit.scale < _COARSEST_VOXEL]
    if not fits:
        return species, preferred or _scale_from_grid(grid), f"{file.label} shows no brain of a known size"
    best = _best_fit(fits, preferred)
    other_scales = [fit.scale for fit in fits if fit.species is best.species and fit.scale != best.scale]
    doubt = f"{_list_scales(other_scales)} would fit too" if other_scales else ""
    return best.species, best.scale, doubt


def _find_fits(sizes: Sequence[BrainSize], species: Species | None) -> list[_Fit]:
    """List each species and scale that fits all the images. Only `species` is tried, if it is given."""
    candidates = [species] if species else SPECIES.values()
    return [
        _Fit(candidate, scale)
        for candidate in candidates
        for scale in common_scales(sizes, candidate.brain_volume)
    ]


def _best_fit(fits: Sequence[_Fit], preferred: float | None) -> _Fit:
    """Choose the fit with the `preferred` scale, or else the one whose scale comes first in `SCALES`."""
    return min(fits, key=lambda fit: (fit.scale != preferred, SCALES.index(fit.scale)))


def _scale_from_grid(grid: Grid) -> float:
    """Guess a header scale from the voxel size and the field of view alone."""
    # The geometric mean of the voxel size and the side of a cube that is as large as the image.
    length = grid.spacing * np.prod(grid.shape, dtype=float) ** (1 / 6)
    return min(_ROUGH_SCALES, key=lambda scale: abs(np.log(length / scale / _USUAL_GRID_LENGTH)))


def _list_scales(scales: Sequence[float]) -> str:
    """Write scales for a message, as in "x10, x8"."""
    return ", ".join(f"x{scale:g}" for scale in scales)


def _announce_scale(scales: Sequence[float], sizes: Sequence[BrainSize]) -> None:
    """Warn that the first of the fitting `scales` is taken, unless it is 1 and no other fits."""
    subject = _subject(sizes)
    scale, *other_scales = scales
    if other_scales:
        log.warning(
            "%s: a header scale of x%g is assumed, but %s would fit too. Give %s if that is wrong.",
            subject,
            scale,
            _list_scales(other_scales),
            argument("scale"),
        )
    elif scale != 1:
        log.warning("%s: header lengths are x%g true size. Results are in true millimetres.", subject, scale)


def _explain_no_common_scale(
    sizes: Sequence[BrainSize], brain_volume: tuple[float, float], expected: str
) -> str:
    """Name the first image that fits no scale, or else one image for each of the scales that disagree."""
    for size in sizes:
        if not size.scales(brain_volume):
            return (
                f"{_describe_misfit(size, expected, brain_volume, 1)} No usual header scaling explains that. "
                f"{_describe_what_would_fit(size)} If the image is right, give its scale with "
                f"{argument('scale')} (1 for true millimetres)."
            )
    first_image_by_scale: dict[float, str] = {}
    for size in sizes:
        first_image_by_scale.setdefault(size.scales(brain_volume)[0], size.label)
    examples = "; ".join(f"{label} fits x{scale:g}" for scale, label in sorted(first_image_by_scale.items()))
    return (
        f"One study has one header scale, but {examples}. Correct the headers, or give {argument('scale')}."
    )


def _describe_misfit(size: BrainSize, expected: str, brain_volume: tuple[float, float], scale: float) -> str:
    """Say how much tissue an image shows at a scale, and how much was expected."""
    return (
        f"The size of {size.label} does not fit {expected}: it shows {size.volume / scale**3:,.0f} mm3 of "
        f"tissue, where the brain should have {brain_volume[0]:,.0f} to {brain_volume[1]:,.0f}."
    )


def _describe_what_would_fit(size: BrainSize) -> str:
    """Say which other species or age would explain the size of an image."""
    explanations = []
    for name, species in SPECIES.items():
        scales = size.scales(species.brain_volume)
        if scales:
            headers = "" if scales[0] == 1 else f" with x{scales[0]:g} headers"
            explanations.append(f"a {name} ({argument('species', name)}){headers}")
    pup_volume = (SPECIES["mouse"].at_age(0).brain_volume[0], SPECIES["rat"].brain_volume[0])
    if not explanations and size.stripped and size.fits(pup_volume, 1.0):
        explanations.append(f"a pup ({argument('age', 'DAYS')})")
    if size.fits(_HUMAN_BRAIN, 1.0):
        explanations.append("a human")
    return f"It would fit {' or '.join(explanations)}." if explanations else "It fits no other species."
