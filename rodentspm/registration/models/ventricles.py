"""Matching the ventricles of two brains, however much they differ in size.

Local correlation is blind to how much fluid a place holds, and finds no match for a swollen ventricle in a
slit. So the fluid is also matched as an amount: the squared difference of two maps of it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.resampling import blur_to, resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.registration.brain import Brain
from rodentspm.registration.models.map_term import MapTerm
from rodentspm.registration.warp import Warp
from rodentspm.spaces.template_set import CSF, WHITE

# Shares by which a voxel is brighter than the tissue around it, or darker where fluid is dark.
# Between the two values of each pair, a voxel goes from no fluid to all fluid.
_PLAIN_FLUID = (0.2, 0.48)  # wherever it lies
_FAINT_FLUID = (0.025, 0.215)  # if it lies at one of the template's ventricles, where little else is bright
_DIMMED_FLUID = 1.25  # times the tissue's level: about as far above it as white matter lies below

# Against local correlation. More squeezes the cisterns, which the template lacks, into its ventricles.
_WEIGHT_TO_TISSUE_MAPS = 7.0
_WEIGHT_AT_VENTRICLES = 13.0
_WEIGHT_TO_IMAGE = 3.0  # less, since a single brain's ventricles may be too thin to show
_WEIGHT_TO_AVERAGE = 2.2  # less again, since an average's ventricles are already of the animals' size

# Sigmas in brain sizes. A map is multiplied by its gain after the blur, so that thin ventricles reach 1.
_MAP_BLUR = 0.011  # the partial volume that a scan has and the template's map lacks
_NEAR_BLUR, _NEAR_GAIN = 0.017, 20.0  # where faint fluid counts: to about 0.3 mm from a mouse's ventricle
_SOFT_BLUR, _SOFT_GAIN = 0.018, 2.7  # where the brain is soft
_FLUID_STIFFNESS = 0.06  # of tissue's: less lets the warp fold, and more spreads a swelling into the tissue
_LEAST_INNER_CSF = 0.75  # of a map of true ventricles lies below the rim: 0.89 in the mouse, 0.61 in the rat

# Telling how fluid looks.
_DIVISIONS = 20  # voxels to a brain size: coarse, since the two brains may be only roughly in register
_LARGEST_DEVIATION = 0.5  # of the tissue's level, so that a few vessels cannot decide
_LEAST_FLUID_CONTRAST = 0.015  # the mean deviation at the template's ventricles; real T2 scans have 0.03
_LEAST_CORRELATION = 0.03  # inside two brains of one contrast; an ill and a healthy mouse have 0.05 to 0.2


class Fluid(NamedTuple):
    """How fluid looks: its `sign` is 1 if bright, -1 if dark, and 0 if it cannot be told from the tissue."""

    sign: int
    same_contrast: bool


def compare_contrasts(moving: Brain, fixed: Brain, warp: Warp) -> Fluid:
    """Tell how fluid looks in the moving brain, and whether the fixed image has the same contrast."""
    if not (moving.stripped and fixed.stripped):
        return Fluid(0, same_contrast=False)
    grid = fixed.grid.with_voxel_size(fixed.size / _DIVISIONS)
    warp = warp.on(grid)
    inside = fixed.interior_shared_with(moving, warp)
    deviation = warp.resample(_deviation(moving, grid.spacing))[inside]
    if has_ventricle_map(fixed):
        white, csf = (_on_level(fixed.tissues[index], fixed, grid)[inside] for index in (WHITE, CSF))
        return Fluid(_sign_at_ventricles(deviation, white, csf), same_contrast=False)

    fixed_deviation = resample(_deviation(fixed, grid.spacing), grid).data[inside]
    if not (inside.any() and deviation.std() and fixed_deviation.std()):
        return Fluid(0, same_contrast=False)
    if np.corrcoef(deviation, fixed_deviation)[0, 1] < _LEAST_CORRELATION:
        return Fluid(0, same_contrast=False)
    # Fluid deviates farther from the usual tissue than white matter does.
    skew = np.sum(deviation**3) + np.sum(fixed_deviation**3)
    return Fluid(1 if skew > 0 else -1, same_contrast=True)


def has_ventricle_map(template: Brain) -> bool:
    """Tell whether a template shows its ventricles by a map of CSF, and not in the scans' own contrast."""
    return len(template.tissues) > CSF and not template.own_average


def fluid_term(
    moving: Brain, fixed: Brain, grid: Grid, sign: int, weight: np.ndarray, *, fine: bool
) -> MapTerm:
    """Make the term that matches the two brains' fluid on a level's `grid`, where `weight` (X, Y, Z) allows.

    On a `fine` level the ventricles are nearly in place, so faint fluid counts too, but only near them.
    """
    ramp = _PLAIN_FLUID
    if has_ventricle_map(fixed):
        target = _ventricles(fixed, grid, _MAP_BLUR)
        strength = np.float32(_WEIGHT_TO_TISSUE_MAPS)
        if _has_cisterns(fixed):  # a scan's rim counts as no fluid, so those could not be matched
            weight = weight * fixed.interior(grid)
        elif fine:
            ramp = _FAINT_FLUID
            strength = _WEIGHT_AT_VENTRICLES * (_NEAR_GAIN * _ventricles(fixed, grid, _NEAR_BLUR)).clip(0, 1)
    else:
        target = _on_level(_fluid_share(fixed, sign, ramp), fixed, grid)
        strength = np.float32(_WEIGHT_TO_AVERAGE if fixed.own_average else _WEIGHT_TO_IMAGE)
    source = blur_to(Volume(_fluid_share(moving, sign, ramp), moving.grid), grid.spacing)
    return MapTerm(Volume(source.data[None], source.grid), target[None], strength * weight)


def with_fluid_dimmed(brain: Brain) -> Brain:
    """Limit the brightness of a brain's fluid, whose glare would hide the tracts beside it from a window."""
    return brain.with_values(np.minimum(brain.volume.data, _DIMMED_FLUID * brain.tissue_level))


def stiffness_map(fixed: Brain, grid: Grid) -> np.ndarray | None:
    """Map a template's stiffness on `grid`: 1 in tissue, and far less in its ventricles, if it has a map."""
    if not has_ventricle_map(fixed):
        return None
    softness = (_SOFT_GAIN * _ventricles(fixed, grid, _SOFT_BLUR)).clip(0, 1)
    return 1 / (1 + (1 / _FLUID_STIFFNESS - 1) * softness)


@lru_cache(maxsize=1)
def _has_cisterns(template: Brain) -> bool:
    """Tell whether much of a template's CSF lies at its surface, as in a map of a scan's bright voxels."""
    csf = template.tissues[CSF]
    return bool(csf[template.interior(template.grid)].sum() < _LEAST_INNER_CSF * csf.sum())


def _sign_at_ventricles(deviation: np.ndarray, white: np.ndarray, csf: np.ndarray) -> int:
    """Tell whether fluid is bright or dark, from a scan's deviations and the tissue maps at its voxels."""
    if not (csf.any() and white.any()):
        return 0
    in_fluid = np.average(deviation, weights=csf)
    in_white = np.average(deviation, weights=white)
    if in_fluid > max(_LEAST_FLUID_CONTRAST, in_white):
        return 1
    # Where white matter is dark too, it would pass for fluid.
    return -1 if in_fluid < -_LEAST_FLUID_CONTRAST and in_white > 0 else 0


def _deviation(brain: Brain, spacing: float) -> Volume:
    """Return a brain's relative brightness, limited and blurred for sampling every `spacing` mm."""
    limited = brain.relative_brightness.clip(-_LARGEST_DEVIATION, _LARGEST_DEVIATION)
    return blur_to(Volume(limited, brain.grid), spacing)


def _fluid_share(brain: Brain, sign: int, ramp: tuple[float, float]) -> np.ndarray:
    """Estimate the share of each voxel that is fluid, from its brightness."""
    none, full = ramp
    return ((sign * brain.relative_brightness - none) / (full - none)).clip(0, 1)


def _ventricles(template: Brain, grid: Grid, blur: float) -> np.ndarray:
    """Return a template's map of CSF on `grid`, blurred by so many brain sizes."""
    return gaussian(_on_level(template.tissues[CSF], template, grid), blur * template.size / grid.spacing)


def _on_level(values: np.ndarray, brain: Brain, grid: Grid) -> np.ndarray:
    """Average `values`, which lie on a brain's own grid, onto a level's `grid`."""
    return resample(blur_to(Volume(values, brain.grid), grid.spacing), grid).data
