"""Prior maps of what lies around a brain, from its shape alone."""

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume

OUTER_CLASSES = ("skull", "soft", "background")

# Lengths are in brain sizes: the side of a cube with the brain's volume, which is about 8 mm in a mouse.
_MARGIN = 0.25  # added to each side of the grid, so that it reaches well beyond the scalp
_GAP_RADIUS = 0.04  # a gap too narrow for a ball of this radius holds meninges and vessels, not bone
_SKULL_THICKNESS = 0.035  # about 0.3 mm in a mouse
_SCALP_DISTANCE = 0.12  # from the brain to where air may begin: about 1 mm in a mouse

# Each border is a logistic curve. A sharper one would be surer than the shape of a brain allows.
_SKULL_SOFTNESS = 0.2  # the curve's scale, in skull thicknesses
_SCALP_SOFTNESS = 0.15  # the curve's scale, in scalp distances
_ABOVE_BRAIN = (
    0.6  # the sine of the elevation from the nearest brain, above which air is likelier than tissue
)
_ABOVE_SOFTNESS = 0.12  # the curve's scale, in that sine
_LEAST_PROBABILITY = 0.1  # far from the brain, neither air nor tissue is ever certain


def outer_classes(brain: Volume) -> dict[str, Volume]:
    """Make prior maps of skull, soft tissue and background, given the brain's share of each voxel.

    The skull is a thin shell. Beyond it lies soft tissue and, above the scalp, mostly air. The maps lie on a
    wider grid than the brain's, and add up to one with the brain.
    """
    from scipy import ndimage, special

    size = np.cbrt(brain.data.sum(dtype=float) * brain.grid.voxel_volume)
    margin = np.ceil(_MARGIN * size / brain.grid.voxel_size).astype(int)
    grid = brain.grid.box(-margin, np.array(brain.grid.shape) - 1 + margin)
    brain_share = np.pad(brain.data.astype(np.float32), margin[:, None])
    not_brain = brain_share < 0.5
    gaps = _narrow_gaps(not_brain, grid, radius=_GAP_RADIUS * size)
    distance, nearest = ndimage.distance_transform_edt(
        not_brain & ~gaps, grid.voxel_size, return_indices=True
    )

    skull_surface = _SKULL_THICKNESS * size + grid.spacing / 2
    skull = special.expit((skull_surface - distance) / (_SKULL_SOFTNESS * _SKULL_THICKNESS * size))
    skull[gaps] = 0

    height = grid.positions()[2]
    elevation = (height - height[tuple(nearest)]) / np.maximum(distance, 1e-6)
    above = special.expit((elevation - _ABOVE_BRAIN) / _ABOVE_SOFTNESS)
    air = special.expit((distance - _SCALP_DISTANCE * size) / (_SCALP_SOFTNESS * _SCALP_DISTANCE * size))
    air *= _LEAST_PROBABILITY + (1 - 2 * _LEAST_PROBABILITY) * above

    shares = (skull, (1 - skull) * (1 - air), (1 - skull) * air)
    outside = (1 - brain_share).clip(0)
    return {
        name: Volume((outside * share).astype(np.float32), grid)
        for name, share in zip(OUTER_CLASSES, shares, strict=True)
    }


def _narrow_gaps(not_brain: np.ndarray, grid: Grid, radius: float) -> np.ndarray:
    """Mark the gaps between the lobes: what a morphological closing by `radius` mm adds to the brain."""
    from scipy import ndimage

    dilated = ndimage.distance_transform_edt(not_brain, grid.voxel_size) <= radius
    closed = ndimage.distance_transform_edt(dilated, grid.voxel_size) > radius
    return closed & not_brain
