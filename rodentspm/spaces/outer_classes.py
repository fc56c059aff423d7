"""Prior maps of what lies around a brain, from its shape alone."""

import numpy as np

from rodentspm.images.volume import Volume

OUTER_CLASSES = ("skull", "soft", "background")
_MARGIN, _GAP, _SKULL, _SCALP = 0.25, 0.04, 0.035, 0.12  # of the brain's size
_LEAST_OTHER = 0.1  # far from the brain, neither air nor tissue is ever certain


def outer_classes(brain: Volume) -> dict[str, Volume]:
    """Skull, soft tissue and background, on a wider grid, for a brain's share of each voxel.

    The skull is a thin shell. Beyond it lies soft tissue and, above the scalp, mostly air.
    """
    from scipy import ndimage, special

    size = np.cbrt(brain.data.sum(dtype=float) * brain.grid.voxel_volume)
    margin = np.ceil(_MARGIN * size / brain.grid.voxel_size).astype(int)
    grid = brain.grid.box(-margin, np.array(brain.grid.shape) - 1 + margin)
    share = np.pad(brain.data.astype(np.float32), margin[:, None])
    # The narrow gaps between the lobes hold meninges and vessels, not bone.
    widened = ndimage.distance_transform_edt(share < 0.5, grid.voxel_size) <= _GAP * size
    gaps = (ndimage.distance_transform_edt(widened, grid.voxel_size) > _GAP * size) & (share < 0.5)
    distance, nearest = ndimage.distance_transform_edt(
        (share < 0.5) & ~gaps, grid.voxel_size, return_indices=True
    )
    height = grid.positions()[2]
    upward = (height - height[tuple(nearest)]) / np.maximum(distance, 1e-6)
    skull = special.expit((_SKULL * size + grid.spacing / 2 - distance) / (0.2 * _SKULL * size))
    skull[gaps] = 0
    air = special.expit((distance - _SCALP * size) / (0.15 * _SCALP * size))
    air *= _LEAST_OTHER + (1 - 2 * _LEAST_OTHER) * special.expit((upward - 0.6) / 0.12)
    parts = (skull, (1 - skull) * (1 - air), (1 - skull) * air)
    outside = (1 - share).clip(0)
    return {
        name: Volume((outside * part).astype(np.float32), grid)
        for name, part in zip(OUTER_CLASSES, parts, strict=True)
    }
