"""Bringing each scan of a study into the common space, smoothed and ready for the model."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rodentspm.analysis.preprocess.common_space import CommonSpace
from rodentspm.analysis.preprocess.reference_template import reference_template
from rodentspm.analysis.preprocess.tracer import TracerRegistration, ViaAnatomy, tracer_template
from rodentspm.analysis.results_folder import TEMPLATE
from rodentspm.analysis.settings import Settings
from rodentspm.images.foreground import find_foreground
from rodentspm.images.lesion import read_lesion
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample
from rodentspm.images.smoothing import DEFAULT_FWHM_VOXELS, smooth
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.brain_registration import BrainRegistration
from rodentspm.registration.deformation import field_of
from rodentspm.registration.quality import Quality
from rodentspm.spaces.masks import mask_in_frame
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.spatial.inputs.scans import Scan
from rodentspm.spatial.normalise import NormalisedFolder
from rodentspm.spatial.scan_registration import ScanRegistration
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.template_tools.study_template import study_template

_LEAST_GREY = 0.1  # below this mean amount, a voxel is not tested
_WIDEST_FWHM = 0.25  # of the brain's size


@dataclass(frozen=True, eq=False)
class Preprocessed:
    """One scan on the common grid, and its measure before and after smoothing.

    NaN marks what was not scanned.
    """

    sharp: np.ndarray
    measured: np.ndarray
    smoothed: np.ndarray
    quality: Quality | None
    brain_volume: float | None = None
    jacobian: np.ndarray | None = None


class Preprocessor:
    """Normalises, unless that is done already, takes the measure, and smooths. `fwhm` (3,) is in true mm."""

    def __init__(self, space: CommonSpace, settings: Settings, folder: Path, scans: list[Scan]) -> None:
        self._space, self._settings, self._folder = space, settings, folder
        self.fwhm = _choose_fwhm(space, settings, scans)
        self._reference = _reference_region(space, settings.reference)
        self.floor = _LEAST_GREY if settings.measure == "vbm" else -np.inf
        self._normalised_folder = (
            None if settings.normalised or not space.template else self._normaliser_for(space.template)
        )

    def build_template(self, scans: list[Scan]) -> None:
        """From now on, go to the common space by way of the average of `scans`."""
        space = self._space
        assert space.template
        if self._settings.reference_brain:
            through = reference_template(
                scans, space.template, space.scan_scale, self._settings, self._folder.parent / TEMPLATE
            )
        elif self._settings.by_tracer:
            through = tracer_template(scans, space.template, space.scan_scale)
            folder = self._folder.parent / TEMPLATE
            save_image(
                make_image(through.image.data, through.image.grid, space.frame.key, "Tracer template"),
                folder / "tracer.nii",
            )
        else:
            anatomy = {
                (one := scan.anatomical_reference.scan if scan.anatomical_reference else scan).digest: one
                for scan in scans
            }
            scale = scans[0].anatomical_reference.scale if scans[0].anatomical_reference else space.scan_scale
            voxel_size, folder = round(space.grid.spacing, 6), self._folder.parent / TEMPLATE
            through = study_template(list(anatomy.values()), space.template, scale, voxel_size, folder)
        self._normalised_folder = self._normaliser_for(through)

    def _normaliser_for(self, template: TemplateSet) -> NormalisedFolder:
        settings, space = self._settings, self._space
        kind = ViaAnatomy if settings.mri else TracerRegistration if settings.by_tracer else ScanRegistration
        scan_registration = kind(
            BrainRegistration(template, space.grid, affine_only=settings.affine_only, warp=settings.warp),
            space.scan_scale,
        )
        return NormalisedFolder(
            scan_registration, self._folder, segment=settings.measure == "vbm" or settings.correct_bias
        )

    def paths(self, scan: Scan) -> list[Path]:
        """The files that a scan gives rise to, the smoothed image last."""
        prefix = {"signal": "sw", "vbm": "smwc1"}.get(self._settings.measure, "sjac_")
        return (
            [*self._normalised_folder.paths(scan).values(), self._folder / f"{prefix}{scan.name}.nii"]
            if self._normalised_folder
            else []
        )

    def run(self, scan: Scan, factor: float = 1.0) -> Preprocessed:
        """Process one scan, whose values count `factor` times."""
        grid, frame, scale = self._space.grid, self._space.frame, self._space.scan_scale
        volume = scan.file.volume(scale)
        if self._normalised_folder is None:
            if scan.file.is_integer:  # integers cannot hold NaN, so SPM reads their zeros as missing
                volume.data[volume.data == 0] = np.nan
            return Preprocessed(volume.data, *self._finished(scan, volume.data, factor), None)
        result, sharp = self._normalised_folder.run(scan, volume)
        # All is read back from files, so that a resumed run gives the very same numbers.
        field, paths, brain_volume = field_of(result.deformation), self._normalised_folder.paths(scan), None
        jacobian = np.where(np.isnan(sharp), np.float32(np.nan), field.jacobian())
        if self._settings.measure == "vbm":
            tissues = [open_image(paths[prefix]).volume(scale) for prefix in ("c1", "c2", "c3")]
            brain_volume = sum(one.data.sum(dtype=float) * one.grid.voxel_volume for one in tissues)
            warped = field.resample_averaged(tissues[0]) * field.jacobian()
        elif self._settings.measure != "signal":
            ratio = np.where(np.asarray(self._space.brain), jacobian.clip(1e-3), np.float32(np.nan))
            warped = np.log(
                ratio / np.nanmean(ratio) if self._settings.measure == "relative-jacobian" else ratio
            )
        else:
            values = open_image(paths["m"]).values() if self._settings.correct_bias else volume.data
            # Smoothed in, what is not brain would darken or brighten the rim.
            values = np.where(_brain_of(scan, volume, paths), values, np.float32(np.nan))
            warped = field.resample_averaged(Volume(values, volume.grid))
        if scan.lesion and self._settings.measure != "signal":  # there, tissue and warp are only filled in
            lesion = Volume(read_lesion(scan.lesion, scan.file).astype(np.float32), volume.grid)
            warped = np.where(field.resample_averaged(lesion) > 0.5, np.float32(np.nan), warped)
        measured, smoothed = self._finished(scan, warped, factor)
        image = make_image(smoothed, grid.scaled(frame.scale), frame.key, "Normalised and smoothed")
        save_image(image, self.paths(scan)[-1])
        return Preprocessed(sharp, measured, smoothed, result.quality, brain_volume, jacobian)

    def _finished(self, scan: Scan, values: np.ndarray, factor: float) -> tuple[np.ndarray, np.ndarray]:
        if self._reference is not None:
            inside = values[self._reference]
            if np.isfinite(inside).mean() < 0.5 or not np.nanmean(inside) > 0:
                raise InputError(
                    f"{scan.file.label} lacks most of the region '{self._settings.reference}', or has no "
                    "signal there."
                )
            factor = 1 / np.nanmean(inside)
        values = values * np.float32(factor)
        return values, smooth(Volume(values, self._space.grid), self.fwhm).data


def _reference_region(space: CommonSpace, name: str | None) -> np.ndarray | None:
    if name is None:
        return None
    if os.path.isfile(name):  # noqa: PTH113
        region = open_image(name)
    elif space.atlas:
        region = open_image(space.atlas.mask(name))
    else:
        raise InputError(
            f"The space has no atlas to find '{name}' in. Give --reference a mask image in the results' "
            "space."
        )
    inside = resample(mask_in_frame(region, space.frame, space.grid), space.grid, "nearest").data
    if not inside.any():
        raise InputError(
            f"The reference region '{name}' holds no voxel of the results' grid. Choose a larger one."
        )
    return inside


def _brain_of(scan: Scan, volume: Volume, paths: dict[str, Path]) -> np.ndarray:
    if scan.is_section_stack:
        return np.nan_to_num(volume.data) != 0
    if "brainmask_" in paths:
        return open_image(paths["brainmask_"]).values() > 0
    return ~find_foreground(volume.data, scan.file.label).removed(volume.data)


def _choose_fwhm(space: CommonSpace, settings: Settings, scans: list[Scan]) -> np.ndarray:
    usual = DEFAULT_FWHM_VOXELS * space.grid.voxel_size
    if settings.fwhm_voxels is not None:
        own = scans[0].file.grid.scaled(1 / space.scan_scale)
        if not (settings.normalised or scans[0].is_section_stack or np.ptp(own.voxel_size) < 1e-3):
            raise InputError(
                "Which way the scans' longer voxels lie is not known beforehand. Give --fwhm X,Y,Z in mm."
            )
        return settings.fwhm_voxels * own.voxel_size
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
