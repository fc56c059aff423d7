"""Bringing each scan of a study into the common space, smoothed and ready for the model."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from rodentspm.images.foreground import EMPTY, find_foreground
from rodentspm.images.smoothing import DEFAULT_FWHM_VOXELS, smooth
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.deformation import pull_averaged
from rodentspm.registration.quality import Quality
from rodentspm.registration.registrar import Registrar
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.workflows.common_space import CommonSpace
from rodentspm.workflows.normalise import Normaliser
from rodentspm.workflows.scans import Scan
from rodentspm.workflows.settings import Settings

_WIDEST_FWHM = 0.25  # of the brain's size


@dataclass(frozen=True, eq=False)
class Preprocessed:
    """One scan on the common grid, before and after smoothing. NaN marks what was not scanned."""

    sharp: np.ndarray
    smoothed: np.ndarray
    quality: Quality | None


class Preprocessor:
    """Normalises, unless that is done already, and smooths. `fwhm` (3,) is in true mm."""

    def __init__(self, space: CommonSpace, settings: Settings, folder: Path) -> None:
        self._space, self._folder = space, folder
        self.fwhm = _choose_fwhm(space, settings)
        self._normaliser = None
        if space.template and not settings.normalised:
            registrar = Registrar(space.template, space.grid, affine_only=settings.affine_only)
            self._normaliser = Normaliser(registrar, space.scan_scale, folder)

    def paths(self, scan: Scan) -> list[Path]:
        """The files that a scan gives rise to, the smoothed image last."""
        return (
            [*self._normaliser.paths(scan), self._folder / f"sw{scan.name}.nii"] if self._normaliser else []
        )

    def run(self, scan: Scan) -> Preprocessed:
        """Process one scan."""
        grid, frame = self._space.grid, self._space.frame
        volume = scan.file.volume(self._space.scan_scale)
        if self._normaliser is None:
            if scan.file.is_integer:  # integers cannot hold NaN, so SPM reads their zeros as missing
                volume.data[volume.data == 0] = np.nan
            return Preprocessed(volume.data, smooth(volume, self.fwhm).data, None)
        result, sharp = self._normaliser.run(scan, volume)
        # Read back from its file, so that a resumed run gives the very same numbers.
        warped = pull_averaged(result.deformation, _without_stripped_background(volume, scan.file.label))
        smoothed = smooth(Volume(warped, grid), self.fwhm).data
        image = make_image(smoothed, grid.scaled(frame.scale), frame.key, "Normalised and smoothed")
        save_image(image, self.paths(scan)[-1])
        return Preprocessed(sharp, smoothed, result.quality)


def _without_stripped_background(volume: Volume, label: str) -> Volume:
    """Mark what brain extraction removed as missing: smoothed in as zeros, it would darken the rim."""
    foreground = find_foreground(volume.data, label)
    if not foreground.stripped:
        return volume
    kept = ndimage.binary_fill_holes(np.abs(volume.data - foreground.background) > EMPTY * foreground.level)
    return Volume(np.where(kept, volume.data, np.float32(np.nan)), volume.grid)


def _choose_fwhm(space: CommonSpace, settings: Settings) -> np.ndarray:
    usual = DEFAULT_FWHM_VOXELS * space.grid.voxel_size
    if settings.fwhm is None:
        return usual
    fwhm, grid = np.broadcast_to(np.ravel(settings.fwhm), 3).astype(float), space.grid
    size = np.cbrt(grid.voxel_volume * (np.prod(grid.shape) if space.brain is None else space.brain.sum()))
    advice = f"It is in true millimetres, whatever the headers' scale: {usual.min():.2g} would be usual here."
    if fwhm.max() > 2 * size:
        raise InputError(f"--fwhm {fwhm.max():g} is wider than the brain. {advice}")
    if fwhm.max() > max(_WIDEST_FWHM * size, usual.max()):
        log.warning("--fwhm %g is very wide for this brain. %s", fwhm.max(), advice)
    return fwhm
