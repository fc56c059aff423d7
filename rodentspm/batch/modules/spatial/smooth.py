"""spm.spatial.smooth."""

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

_WIDEST_MM = 3.0


def choose_fwhm(fwhm: np.ndarray | None, grid: Grid, scale: float, label: str) -> np.ndarray:
    """The smoothing in header units: as given, with a warning if it is absurd, or else the rodent default."""
    usual = DEFAULT_FWHM_VOXELS * grid.voxel_size
    advice = f"[{' '.join(f'{width:.3g}' for width in usual)}]"
    if fwhm is None:
        log.info("No fwhm is given, so it is %d voxels: %s.", DEFAULT_FWHM_VOXELS, advice)
        return usual
    if (fwhm > 100 * grid.voxel_size * grid.shape).any():
        raise InputError(f"An fwhm of {fwhm.max():g} would leave nothing of {label}. {advice} would fit.")
    if (fwhm > np.maximum(_WIDEST_MM * scale, usual)).any():
        log.warning(
            "An fwhm of %g is %.3g true mm in %s, which is very wide for a rodent's brain. %s would fit.",
            *(fwhm.max(), fwhm.max() / scale, label, advice),
        )
    elif 0 < (fwhm / grid.voxel_size).max() < 0.5:
        log.warning("An fwhm of %g is under half a voxel of %s. %s would fit.", fwhm.max(), label, advice)
    return fwhm


class Smooth(Module):
    """Smooths images with a Gaussian. Without `fwhm`, it is three voxels wide. Output: `files`."""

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

        def smoothed(file: ImageFile) -> nib.Nifti1Image:
            values = file.values()
            known = np.isfinite(values)
            out = smooth(Volume(np.where(known, values, 0), file.grid), fwhm).data
            if self.im:
                out[values == 0 if file.is_integer else ~known] = np.nan
            return make_image(out, file.grid, file.space, f"Smoothed by {fwhm.round(4)}")

        return {"files": write_prefixed(self.data, self.prefix, smoothed, dtype=DATA_TYPES.get(self.dtype))}
