"""The check that a few noisy voxels do not shrink every other voxel's t, by way of the variance offset.

The limits come from the sound studies of real mice in docs/validation.md.
"""

import numpy as np

from rodentspm.images.grid import transform_points
from rodentspm.stats.model.glm import FittedModel
from rodentspm.support.arguments import argument
from rodentspm.support.errors import counted

_MOST_SHRINKAGE = 0.05  # of the median voxel's t: sound studies lose up to 3%, but for VBM
# Grey matter's variance ranges widely, with no voxel at fault. So the largest must also stand out: for
# one of these percentiles, by this factor over it. Each factor is twice the largest in a sound study.
_STANDS_OUT = {99: 26, 90: 256}
_NOISY = 100  # times the median variance: a voxel with more would by itself take 5% of the median voxel's t


def noisy_voxel_problems(model: FittedModel) -> list[str]:
    """Return a sentence if the offset follows a few noisy voxels, and takes much of the others' t."""
    variances = model.with_offset(0).mean_square
    usual = np.median(variances)
    if usual == 0 or not _largest_stands_out(variances):
        return []
    shrinkage = 1 - np.sqrt(usual / (usual + model.added_variance))
    if shrinkage <= _MOST_SHRINKAGE:
        return []

    noisy_count = int(np.count_nonzero(variances > _NOISY * usual))
    noisiest = np.argwhere(model.mask)[variances.argmax()]
    x, y, z = transform_points(model.grid.affine, noisiest)
    return [
        f"The residual variance is over {_NOISY} times the usual in {counted(noisy_count, 'voxel')}, and "
        f"largest at ({x:z.1f}, {y:z.1f}, {z:z.1f}) mm. As under SPM's PET defaults, an offset of "
        f"{model.rules.variance_offset:g} of the largest variance is added to every voxel's. Here that "
        f"shrinks t by {shrinkage:.0%} or more in half of the voxels, which can hide an effect. Look at "
        f"ResMS.nii, and leave those voxels out with {argument('mask')}, or give "
        f"{argument('variance_offset', False)}."
    ]


def _largest_stands_out(variances: np.ndarray) -> bool:
    """Tell whether the largest of the voxels' `variances` lies far above those of nearly all the others."""
    return any(
        variances.max() > factor * np.percentile(variances, percentile)
        for percentile, factor in _STANDS_OUT.items()
    )
