"""Finding how many header units make a true millimetre, from the size of the brain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import Grid
from rodentspm.images.reading import ImageFile
from rodentspm.images.species import SPECIES, Species
from rodentspm.support.errors import InputError, require_between
from rodentspm.support.notices import log

# In order of preference where several fit. The last two are microns and metres.
SCALES = (1.0, 10.0, 8.0, 20.0, 1000.0, 0.001)
_HUMAN_BRAIN = (0.9e6, 2.0e6)
_SMALLEST_SLAB, _WIDEST_BLUR, _LARGEST_HEAD = 0.15, 1.8, 10.0  # in brain volumes
_FAINTEST_HEAD = 0.5  # under a surface coil, part of the brain may fall below the threshold
_COARSEST_VOXEL = 1.0  # mm
_USUAL_MIDDLE = 2.0  # mm: the geometric mean of a rodent image's voxel size and its field of view


@dataclass(frozen=True)
class BrainSize:
    """The volume of an image's foreground in header units, and how many brain volumes that may be."""

    label: str
    volume: float
    brains: tuple[float, float]
    stripped: bool = True

    def scales(self, brain_volume: tuple[float, float]) -> list[float]:
        """The header scales at which it could show a brain in this range of mm3."""
        low, high = np.multiply(brain_volume, self.brains)
        return [scale for scale in SCALES if low <= self.volume / scale**3 <= high]


def measure_size(file: ImageFile, values: np.ndarray, grid: Grid | None = None) -> BrainSize:
    """Measure an image, whose `values` have been read, perhaps onto a coarser `grid`."""
    foreground = find_foreground(values, file.label)
    count = np.count_nonzero(foreground.mask)
    low, high = _FAINTEST_HEAD, _LARGEST_HEAD
    if foreground.stripped:
        # Blur spreads a brain; its outline at half the tissue's level stays where it was.
        core = np.count_nonzero(np.abs(values - foreground.background) > foreground.level / 2)
        low, high = 1.0, min(float(count / (core or 1)), _WIDEST_BLUR)
    if foreground.cut_faces().any():
        low = _SMALLEST_SLAB
    return BrainSize(
        file.label, float(count) * (grid or file.grid).voxel_volume, (low, high), foreground.stripped
    )


def common_scales(sizes: Sequence[BrainSize], brain_volume: tuple[float, float]) -> list[float]:
    """The scales that fit every image, best first."""
    return [scale for scale in SCALES if all(scale in size.scales(brain_volume) for size in sizes)]


def study_scale(
    sizes: Sequence[BrainSize], brain_volume: tuple[float, float], expected: str, given: float | None = None
) -> float:
    """The one scale of a study's images, announced if it is not 1.

    `expected` names what has a volume of `brain_volume` mm3. A `given` scale always wins.
    """
    fitting = common_scales(sizes, brain_volume)
    if given is not None:
        require_between("--scale", given, 0)
        for size in sizes:
            low, high = np.multiply(brain_volume, size.brains)
            if not low <= size.volume / given**3 <= high:
                log.warning("%s The scale is used as given.", _misfit(size, expected, brain_volume, given))
        return given
    if fitting:
        _announce(fitting, sizes)
        return fitting[0]
    for size in sizes:
        if not size.scales(brain_volume):
            raise InputError(
                f"{_misfit(size, expected, brain_volume, 1)} No usual header scaling explains that. "
                f"{_what_would_fit(size)} If the image is right, give its scale with --scale "
                "(1 for true millimetres)."
            )
    examples = {size.scales(brain_volume)[0]: size.label for size in reversed(sizes)}
    found = "; ".join(f"{label} fits x{scale:g}" for scale, label in sorted(examples.items()))
    raise InputError(f"One study has one header scale, but {found}. Correct the headers, or give --scale.")


def guess_species_and_scale(
    sizes: Sequence[BrainSize], species: Species | None, preferred: float | None = None
) -> tuple[Species | None, float]:
    """The species and scale that fit, with no refusal: else no species, and `preferred` or 1."""
    if preferred is not None:
        require_between("--scale", preferred, 0)
    kinds = [species] if species else list(SPECIES.values())
    fits = [(kind, scale) for kind in kinds for scale in common_scales(sizes, kind.brain_volume)]
    if not fits:
        return None, preferred or 1.0
    kind, scale = min(fits, key=lambda fit: (fit[1] != preferred, SCALES.index(fit[1])))
    if scale != preferred:
        _announce(common_scales(sizes, kind.brain_volume), sizes)
    return kind, scale


def infer_scale(
    file: ImageFile, values: np.ndarray | None, species: Species | None, preferred: float | None
) -> tuple[Species | None, float, str]:
    """The species and scale of any image, a map or a mask too, and what doubt there is about them."""
    kinds, grid = [species] if species else list(SPECIES.values()), file.grid
    try:
        size = measure_size(file, file.values() if values is None else values)
        fits = [(kind, scale) for kind in kinds for scale in size.scales(kind.brain_volume)]
    except InputError:  # a blank image has no size
        fits = []
    # A small region at x10 has the volume of a whole brain, but its voxels give it away.
    fits = [(kind, scale) for kind, scale in fits if grid.spacing / scale < _COARSEST_VOXEL]
    if not fits:
        middle = grid.spacing * np.prod(grid.shape, dtype=float) ** (1 / 6)
        rough = min((1.0, 10.0, 1000.0, 0.001), key=lambda scale: abs(np.log(middle / scale / _USUAL_MIDDLE)))
        return species, preferred or rough, f"{file.label} shows no brain of a known size"
    kind, scale = min(fits, key=lambda fit: (fit[1] != preferred, SCALES.index(fit[1])))
    others = ", ".join(f"x{other:g}" for same, other in fits if same is kind and other != scale)
    return kind, scale, f"{others} would fit too" if others else ""


def _announce(fitting: Sequence[float], sizes: Sequence[BrainSize]) -> None:
    """Say which scale is taken, and whether another would have fitted."""
    subject = sizes[0].label if len(sizes) == 1 else "The scans"
    scale, others = fitting[0], ", ".join(f"x{other:g}" for other in fitting[1:])
    if others:
        log.warning(
            "%s: a header scale of x%g is assumed, but %s would fit too. Give --scale if that is wrong.",
            *(subject, scale, others),
        )
    elif scale != 1:
        log.warning("%s: header lengths are x%g true size. Results are in true millimetres.", subject, scale)


def _misfit(size: BrainSize, expected: str, brain_volume: tuple[float, float], scale: float) -> str:
    return (
        f"The size of {size.label} does not fit {expected}: it shows {size.volume / scale**3:,.0f} mm3 of "
        f"tissue, where the brain should have {brain_volume[0]:,.0f} to {brain_volume[1]:,.0f}."
    )


def _what_would_fit(size: BrainSize) -> str:
    fits = [
        f"a {name} (--species {name})" + ("" if scales[0] == 1 else f" with x{scales[0]:g} headers")
        for name, species in SPECIES.items()
        if (scales := size.scales(species.brain_volume))
    ]
    if (
        not fits
        and size.stripped
        and 1 in size.scales((SPECIES["mouse"].at_age(0).brain_volume[0], SPECIES["rat"].brain_volume[0]))
    ):
        fits.append("a pup (--age DAYS)")
    if 1 in size.scales(_HUMAN_BRAIN):
        fits.append("a human")
    return f"It would fit {' or '.join(fits)}." if fits else "It fits no other species."
