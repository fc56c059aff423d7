"""Writing the files of one segmented scan, under SPM's names."""

from functools import cached_property
from pathlib import Path

import nibabel as nib
import numpy as np

from rodentspm.images.grid import Grid, scaling
from rodentspm.images.resampling import blur_to, resample
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image, store_as
from rodentspm.registration.deformation import Deformation, field_of, frames_of
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.spatial.check_pictures import NativeImages, save_scan_check
from rodentspm.spatial.extraction import Extraction
from rodentspm.spatial.inputs.scans import Scan
from rodentspm.spatial.prefixes import CLASS_PREFIXES, OtherPrefix, Prefix, class_prefix, prefixed_path
from rodentspm.spatial.scan_registration import RegisteredScan, warped_scan


def segmentation_prefixes(template: TemplateSet) -> list[str]:
    """List the prefix of every file that `TissueFiles` can write with this template's tissue maps."""
    prefixes = [
        class_prefix(kind, index) for kind in CLASS_PREFIXES for index in range(len(template.tissues))
    ]
    return [
        *prefixes,
        Prefix.BIAS_CORRECTED,
        Prefix.DEFORMATION,
        OtherPrefix.INVERSE_DEFORMATION,
        Prefix.BRAIN_MASK,
        OtherPrefix.BIAS_FIELD,
    ]


def write_extraction(scan: Scan, volume: Volume, extraction: Extraction, folder: Path) -> None:
    """Write brainmask_NAME.nii and mNAME.nii into `folder`, for a scan that was read as `volume`."""
    mask = _native_image(scan, extraction.mask.data, "Brain mask")
    save_image(mask, Prefix.BRAIN_MASK.path(folder, scan.name))
    corrected = _native_image(scan, volume.data * extraction.correction, "Bias corrected")
    save_image(corrected, Prefix.BIAS_CORRECTED.path(folder, scan.name))


def _native_image(scan: Scan, values: np.ndarray, description: str) -> nib.Nifti1Image:
    """Make an image of `values` with the scan's grid and space."""
    return make_image(values, scan.file.grid, scan.file.space, description)


class TissueFiles:
    """The writer of one segmented scan's files, each named by a prefix and the scan's name, in `folder`.

    Each method that writes an image returns its path. Tissue classes and channels count from 0.
    """

    def __init__(self, scan: Scan, aligned: RegisteredScan, template: TemplateSet, folder: Path) -> None:
        assert aligned.segmentation
        self._scan = scan
        self._template = template
        self._folder = folder
        self._segmentation = aligned.segmentation
        self._scan_grid = aligned.segmentation.channels[0].grid  # in true mm
        self._quality = aligned.quality
        self._deformation = aligned.deformation
        self._field = field_of(aligned.deformation)
        self._scan_frame, self._template_frame = frames_of(aligned.deformation)

    def tissue(self, kind: str, index: int) -> Path:
        """Write the probabilities of one tissue class, as one of the kinds of image in `CLASS_PREFIXES`."""
        description = f"Tissue class {index + 1}, {kind}"
        if kind == "native":
            values = self._native_class(index).data
            image = store_as(_native_image(self._scan, values, description), np.uint8)
        elif kind == "imported":
            image = self._imported_image(index, description)
        else:
            values = self._warped_class(index)
            if kind == "modulated":
                values = values * self._jacobian
            grid = self._field.grid.scaled(self._template_frame.scale)
            image = make_image(values, grid, self._template_frame.key, description)
        return save_image(image, self._path(class_prefix(kind, index)))

    def brain_mask(self) -> Path:
        """Write the brain mask as brainmask_NAME.nii."""
        image = _native_image(self._scan, self._segmentation.brain_mask().data, "Brain mask")
        return save_image(image, self._path(Prefix.BRAIN_MASK))

    def corrected(self, channel: int = 0, path: Path | None = None) -> Path:
        """Write a channel without its bias field, as mNAME.nii or to `path`."""
        image = _native_image(self._scan, self._segmentation.corrected(channel).data, "Bias corrected")
        return save_image(image, path or self._path(Prefix.BIAS_CORRECTED))

    def bias_field(self, channel: int = 0, path: Path | None = None) -> Path:
        """Write what a channel is multiplied by to correct it, as SPM does: BiasField_NAME.nii or `path`."""
        correction = self._segmentation.model.correction(channel, self._scan_grid)
        image = _native_image(self._scan, correction, "Bias correction")
        return save_image(image, path or self._path(OtherPrefix.BIAS_FIELD))

    def forward(self) -> Path:
        """Write the deformation from the scan to the template as y_NAME.nii."""
        return self._deformation.save(self._path(Prefix.DEFORMATION))

    def inverse(self) -> Path:
        """Write the deformation from the template to the scan as iy_NAME.nii, on the scan's grid."""
        field = self._field.inverse(self._scan_grid, extend=True)
        deformation = Deformation(field, self._template_frame, self._scan_frame)
        return deformation.save(self._path(OtherPrefix.INVERSE_DEFORMATION))

    def save_check_picture(self, facts: str) -> None:
        """Save the scan's picture for the quality page, with a few `facts` in words."""
        classes = self._segmentation.classes
        corrected = self._segmentation.corrected()
        brain_probabilities = classes.probabilities[: self._template.brain_classes]
        tissue_numbers = classes.brain * (1 + brain_probabilities.argmax(axis=0)).astype(np.uint8)
        native = NativeImages(
            scan=corrected,
            brain_mask=Volume(classes.brain, classes.grid),
            tissues=Volume(tissue_numbers, classes.grid),
        )
        save_scan_check(
            self._folder,
            self._scan.name,
            self._quality,
            self._field,
            warped=self._field.resample_averaged(corrected),
            template_mask=self._template.mask_on(self._field.grid),
            native=native,
            facts=facts,
        )

    @cached_property
    def _jacobian(self) -> np.ndarray:
        """The volume in the scan of each unit of volume in the template."""
        return self._field.jacobian()

    @cached_property
    def _missing(self) -> np.ndarray:
        """The mask of the template's brain that the scan does not reach, or lacks."""
        segmentation = self._segmentation
        template_mask = self._template.mask_on(self._field.grid)
        scan = segmentation.channels[0]
        return np.isnan(warped_scan(self._scan, scan, self._field, template_mask, segmentation.brain_mask()))

    @cached_property
    def _rigid_matrix(self) -> np.ndarray:
        """The rigid matrix (4, 4) from the template to the scan that is closest to the deformation."""
        return self._field.rigid(self._template.mask_on(self._field.grid))

    def _native_class(self, index: int) -> Volume:
        """Return the probabilities of a class on the scan's grid."""
        return self._segmentation.classes.volume(index, self._scan_grid)

    def _warped_class(self, index: int) -> np.ndarray:
        """Warp the probabilities of a class to the template. NaN marks brain that is missing."""
        values = self._field.resample_averaged(self._native_class(index))
        return np.where(self._missing, np.float32(np.nan), np.nan_to_num(values))

    def _imported_image(self, index: int, description: str) -> nib.Nifti1Image:
        """Move a class rigidly into the template's space, for DARTEL.

        As in SPM, the image's qform leads back to the scan.
        """
        if self._template.own_grid:
            grid = self._field.grid
        else:
            outermost_map = list(self._template.tissues.values())[-1]
            grid = Grid.covering(outermost_map.grid.corners(), self._field.grid.spacing)
        grid_in_scan = Grid(grid.shape, self._rigid_matrix @ grid.affine)
        classes = self._segmentation.classes
        is_outermost = index == len(classes.probabilities) - 1  # that class fills all beyond the scan
        values = resample(blur_to(classes.volume(index), grid.spacing), grid_in_scan, fill=is_outermost).data
        # The image is not warped, so it does not name the template's space.
        image = make_image(values, grid.scaled(self._template_frame.scale), None, description)
        image.set_qform(scaling(self._scan_frame.scale) @ grid_in_scan.affine, "aligned", update_affine=False)
        return image

    def _path(self, prefix: str) -> Path:
        """Return the path of the scan's file with this prefix."""
        return prefixed_path(prefix, self._folder, self._scan.name)
