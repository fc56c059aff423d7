"""Choosing how much a study's scans are smoothed."""

from collections.abc import Sequence

import numpy as np

from rodentspm.analysis.preprocess.common_space import CommonSpace
from rodentspm.analysis.settings import Settings
from rodentspm.images.smoothing import DEFAULT_FWHM_VOXELS, smooth
from rodentspm.images.volume import Volume
from rodentspm.spatial.inputs.scans import Scan
from rodentspm.stats.checks.scan_smoothness import Neighbours
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

# In brain sizes, which are the cube root of the brain's volume: about 8 mm in a mouse.
_WIDE_FWHM = 0.25  # wider than most structures, so probably a value meant for humans or for x10 headers
_IMPOSSIBLE_FWHM = 2  # about the brain's whole length
_SAME_LENGTH = 1e-3  # mm; a voxel's sides that differ by less differ only by the header's rounding
_MOST_ROUNDS = 12  # of the search for a kernel, which usually takes four
_CLOSE_ENOUGH = 0.005  # of a scan's smoothness: less than its error of measurement


def choose_fwhm(space: CommonSpace, settings: Settings, scans: list[Scan]) -> np.ndarray:
    """Return the smoothing (3,) in true mm: `fwhm_voxels`, or `fwhm`, or three voxels of the results."""
    if settings.fwhm_voxels is not None:
        return settings.fwhm_voxels * _scan_voxel_size(space, settings, scans[0])
    usual = DEFAULT_FWHM_VOXELS * space.grid.voxel_size
    if settings.fwhm is None:
        return usual
    return _checked_fwhm(settings.fwhm, usual, space)


def smooth_to(
    volume: Volume, scanned: np.ndarray, target: np.ndarray, fwhm: np.ndarray, mask: np.ndarray
) -> Volume:
    """Blur a scan so that, after smoothing by `fwhm` (3,) mm, its own FWHM in `mask` is `target` (3,) voxels.

    The blur stands for that of a coarser acquisition, so it darkens the brain's rim: what was `scanned`
    (X, Y, Z) but has no value counts as 0. Anatomy's smoothness does not add in squares as that of noise
    does, so the blur is found by iteration, as by Friedman et al. (2006, NeuroImage 32:1656).
    """
    neighbours = Neighbours.within(mask)
    grid = volume.grid
    is_missing = np.isnan(volume.data)
    on_dark = Volume(np.where(is_missing & scanned, np.float32(0), volume.data), grid)
    other_squares = np.square(fwhm / grid.voxel_size) + 1  # the scan's own blur counts as a voxel's
    squares = np.zeros(3)
    for _ in range(_MOST_ROUNDS):
        blurred = smooth(on_dark, np.sqrt(squares) * grid.voxel_size).data
        smoothed = smooth(Volume(np.where(is_missing, np.float32(np.nan), blurred), grid), fwhm)
        ratios = np.nan_to_num(target / neighbours.smoothness(smoothed.data[mask]), nan=1)
        if ((np.abs(ratios - 1) < _CLOSE_ENOUGH) | ((ratios < 1) & (squares == 0))).all():
            break
        squares = np.maximum((squares + other_squares) * np.square(ratios) - other_squares, 0)
    return smoothed


def _scan_voxel_size(space: CommonSpace, settings: Settings, scan: Scan) -> np.ndarray:
    """Return a scan's voxel size (3,) in true mm along the results' axes, where that can be known."""
    voxel_size = scan.file.grid.scaled(1 / space.scan_scale).voxel_size
    is_upright = settings.normalised or scan.is_section_stack
    if not (is_upright or np.ptp(voxel_size) < _SAME_LENGTH):
        raise InputError(
            "Which way the scans' longer voxels lie is not known beforehand. "
            f"Give {argument('fwhm', ('X', 'Y', 'Z'))} in mm."
        )
    return voxel_size


def _checked_fwhm(given: float | Sequence[float], usual: np.ndarray, space: CommonSpace) -> np.ndarray:
    """Return the user's smoothing as three widths, after judging it against the brain's size."""
    fwhm = np.broadcast_to(np.ravel(given), 3).astype(float)
    brain_voxels = np.prod(space.grid.shape) if space.brain is None else space.brain.sum()
    brain_size = np.cbrt(space.grid.voxel_volume * brain_voxels)
    widest = f"{argument('fwhm')} {fwhm.max():g}"
    advice = f"It is in true millimetres, whatever the headers' scale: {usual.min():.2g} would be usual here."
    if fwhm.max() > _IMPOSSIBLE_FWHM * brain_size:
        raise InputError(f"{widest} is wider than the brain. {advice}")
    if fwhm.max() > max(_WIDE_FWHM * brain_size, usual.max()):
        log.warning("%s is very wide for this brain. %s", widest, advice)
    return fwhm
