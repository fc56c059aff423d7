"""The batch module spm.spatial.smooth: Gaussian smoothing."""

from typing import Annotated

import nibabel as nib
import numpy as np

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import Files, Flag, Lengths, Menu, NamePart, NotEmpty
from rodentspm.batch.modules.prefixed import DATA_TYPES, prefixed, write_prefixed
from rodentspm.batch.schema import Module
from rodentspm.images.grid import Grid
from rodentspm.images.reading import ImageFile, open_volumes
from rodentspm.images.smoothing import DEFAULT_FWHM_VOXELS, smooth
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_WIDEST_MM = 3.0  # true mm: a wider FWHM gets a warning, as likely meant for a human or for x10 headers
_NARROWEST_VOXELS = 0.5  # a narrower FWHM gets a warning, since it changes almost nothing
_MOST_FIELDS_OF_VIEW = 100  # an FWHM of more image widths than this leaves nothing, and is refused


def choose_fwhm(fwhm: np.ndarray | None, grid: Grid, scale: float, label: str) -> np.ndarray:
    """Return the FWHM (3,) in header units: the given one, or else the default for the voxels of `grid`.

    An implausible width gets a warning, which names the images by `label`. `scale` is their header scale.
    """
    default = DEFAULT_FWHM_VOXELS * grid.voxel_size
    advice = "[" + " ".join(f"{width:.3g}" for width in default) + "]"
    if fwhm is None:
        log.info("No fwhm is given, so it is %d voxels: %s.", DEFAULT_FWHM_VOXELS, advice)
        return default
    widest = fwhm.max()
    if (fwhm > _MOST_FIELDS_OF_VIEW * grid.voxel_size * grid.shape).any():
        raise InputError(f"An fwhm of {widest:g} would leave nothing of {label}. {advice} would fit.")
    if (fwhm > np.maximum(_WIDEST_MM * scale, default)).any():
        log.warning(
            "An fwhm of %g is %.3g true mm in %s, which is very wide for a rodent's brain. %s would fit.",
            widest,
            widest / scale,
            label,
            advice,
        )
    elif 0 < (fwhm / grid.voxel_size).max() < _NARROWEST_VOXELS:
        log.warning("An fwhm of %g is under half a voxel of %s. %s would fit.", widest, label, advice)
    return fwhm


class Smooth(Module):
    """Smooths images with a Gaussian kernel.

    `fwhm` is the kernel's full width at half maximum along each axis, in header units. If you leave it out,
    it is three voxels. With `im`, missing voxels stay missing: those that are NaN, or 0 in an integer image.
    As in SPM, the first and last slices keep their level, and the other four faces of the image darken.

    Output: `files`, the smoothed images.
    """

    data: Files
    fwhm: Lengths | None = None
    dtype: Annotated[int, Menu({0: "the same"} | DATA_TYPES)] = 0
    im: Flag = 0
    prefix: Annotated[NamePart, NotEmpty] = "s"

    def plan(self, context: Context) -> Outputs:
        return {"files": [prefixed(path, self.prefix) for path in self.data]}

    def run(self, context: Context) -> Outputs:
        first = open_volumes(self.data[:1])[0]
        fwhm = choose_fwhm(self.fwhm, first.grid, context.scale_of(first), first.label)

        def smooth_volume(file: ImageFile) -> nib.Nifti1Image:
            values = file.values()
            finite = np.isfinite(values)
            smoothed = smooth(Volume(np.where(finite, values, 0), file.grid), fwhm).data
            if self.im:
                missing = values == 0 if file.is_integer else ~finite
                smoothed[missing] = np.nan
            return make_image(smoothed, file.grid, file.space, f"Smoothed by {fwhm.round(4)}")

        dtype = DATA_TYPES.get(self.dtype)
        return {"files": write_prefixed(self.data, self.prefix, smooth_volume, dtype=dtype)}
