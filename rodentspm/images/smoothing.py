"""Gaussian smoothing, as SPM does it."""

import math

import numpy as np

from rodentspm.images.resampling import FWHM_PER_SIGMA, join_missing, split_missing
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import convolve

DEFAULT_FWHM_VOXELS = 3  # less leaves images too rough for random field theory, and more blurs small regions
_KERNEL_REACH = 6  # sigmas, beyond which a Gaussian is lost in float32's rounding


def smoothing_kernel(fwhm_voxels: float) -> np.ndarray:
    """Make the 1D smoothing kernel for a FWHM in voxels.

    It is a Gaussian convolved with the triangle of linear interpolation, cut at 6 sigma, and it sums to one.
    """
    sigma = fwhm_voxels / FWHM_PER_SIGMA
    radius = math.floor(_KERNEL_REACH * sigma + 0.5)
    if radius == 0:
        return np.ones(1)
    # The triangle is the second difference of a ramp, and a blurred ramp has a closed form.
    z = np.arange(-radius - 1, radius + 2) / sigma
    normal_cdf = np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in z])
    blurred_ramp = z * normal_cdf + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    kernel = np.diff(blurred_ramp, 2)
    return kernel / kernel.sum()


def smooth(volume: Volume, fwhm: float | np.ndarray, *, keep_end_slices: bool = True) -> Volume:
    """Smooth a volume by `fwhm` mm (one value, or one for each voxel axis).

    As in SPM, zeros lie outside the image along the first two axes. Along the third, the kernel is normalised
    again over the slices that exist, so that a slab's end slices keep their level. Without `keep_end_slices`,
    zeros lie there too.

    NaN voxels stay NaN and take no part: their neighbours become the mean of what is known.
    """
    kernels = [smoothing_kernel(width) for width in fwhm / volume.grid.voxel_size]
    known = np.isfinite(volume.data)
    if known.all():
        smoothed = convolve(volume.data, kernels)
        if keep_end_slices:
            smoothed /= _share_within(kernels[2], slice_count=smoothed.shape[-1])
        return Volume(smoothed, volume.grid)
    total, weight = convolve(split_missing(volume.data), kernels)
    return Volume(join_missing(total, weight, known), volume.grid)


def _share_within(kernel: np.ndarray, slice_count: int) -> np.ndarray:
    """Return for each slice the share of a kernel, centred there, that falls on slices of the image."""
    radius = len(kernel) // 2
    return np.convolve(np.ones(slice_count), kernel)[radius : radius + slice_count].astype(np.float32)
