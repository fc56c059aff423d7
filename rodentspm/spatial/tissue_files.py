"""The files of one segmented scan, under SPM's names."""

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
from rodentspm.spatial.check_pictures import save_scan_check
from rodentspm.spatial.extraction import Extraction
from rodentspm.spatial.inputs.scans import Scan
from rodentspm.spatial.scan_registration import RegisteredScan

# What each kind of class image is called before its number.
CLASS_PREFIXES = {"native": "c", "imported": "rc", "warped": "wc", "modulated": "mwc"}


def write_extraction(scan: Scan, volume: Volume, found: Extraction, folder: Path) -> None:
    """brainmask_NAME.nii and mNAME.nii, for a scan that was read as `volume`."""
    for prefix, values, description in (
        ("brainmask_", found.mask.data, "Brain mask"),
        ("m", volume.data * found.correction, "Bias corrected"),
    ):
        save_image(
            make_image(values, scan.file.grid, scan.file.space, description),
            folder / f"{prefix}{scan.name}.nii",
        )


class TissueFiles:
    """Writes into `folder`, each file as a prefix and the scan's name. Classes count from 0."""

    def __init__(self, scan: Scan, aligned: RegisteredScan, template: TemplateSet, folder: Path) -> None:
        assert aligned.segmentation
        self._scan, self._found, self._template, self._folder = scan, aligned.segmentation, template, folder
        self._deformation, self._field = aligned.deformation, field_of(aligned.deformation)
        self._quality = aligned.quality
        self._source, self._target = frames_of(aligned.deformation)

    def tissue(self, kind: str, index: int) -> Path:
        """One class, as one of the kinds in CLASS_PREFIXES."""
        classes, description = self._found.classes, f"Tissue class {index + 1}, {kind}"
        if kind == "native":
            values = classes.volume(index, self._found.channels[0].grid).data
            image = store_as(self._on_scan(values, description), np.uint8)
        elif kind == "imported":
            image = self._imported(index, description)
        else:
            values = self.warped(index) * (self._jacobian if kind == "modulated" else 1)
            image = self._in_template(values, self._field.grid, description)
        return self._save(f"{CLASS_PREFIXES[kind]}{index + 1}", image)

    def warped(self, index: int) -> np.ndarray:
        """A class in the template's space. NaN marks brain that was not scanned."""
        values = self._field.resample_averaged(
            self._found.classes.volume(index, self._found.channels[0].grid)
        )
        values[np.isnan(values) & ~self._template.mask_on(self._field.grid)] = 0
        return values

    def brain_mask(self) -> Path:
        """brainmask_NAME.nii."""
        return self._save("brainmask_", self._on_scan(self._found.brain_mask().data, "Brain mask"))

    def corrected(self, channel: int = 0, path: Path | None = None) -> Path:
        """mNAME.nii, or `path`."""
        return self._save("m", self._on_scan(self._found.corrected(channel).data, "Bias corrected"), path)

    def bias_field(self, channel: int = 0, path: Path | None = None) -> Path:
        """BiasField_NAME.nii, or `path`: as in SPM, what the scan is multiplied by."""
        values = self._found.model.correction(channel, self._found.channels[0].grid)
        return self._save("BiasField_", self._on_scan(values, "Bias correction"), path)

    def forward(self) -> Path:
        """y_NAME.nii."""
        return self._deformation.save(self._path("y_"))

    def inverse(self) -> Path:
        """iy_NAME.nii, on the scan's grid."""
        field = self._field.inverse(self._found.channels[0].grid, extend=True)
        return Deformation(field, self._target, self._source).save(self._path("iy_"))

    def check(self, facts: str) -> None:
        """The picture for the quality page, with a few `facts` in words."""
        found, field = self._found, self._field
        scan, inner = found.corrected(), found.classes.probabilities[: self._template.brain_classes]
        tissues = Volume(
            found.classes.brain * (1 + inner.argmax(axis=0)).astype(np.uint8), found.classes.grid
        )
        warped, brain = field.resample_averaged(scan), self._template.mask_on(field.grid)
        own = scan, Volume(found.classes.brain, found.classes.grid)
        save_scan_check(
            self._folder,
            self._scan.name,
            self._quality,
            field,
            warped,
            brain,
            own=own,
            tissues=tissues,
            facts=facts,
        )

    @cached_property
    def _jacobian(self) -> np.ndarray:
        return self._field.jacobian()

    @cached_property
    def _rigid(self) -> np.ndarray:
        return self._field.rigid(self._template.mask_on(self._field.grid))

    def _imported(self, index: int, description: str) -> nib.Nifti1Image:
        """Rigidly in the template's space, for DARTEL. As in SPM, the qform leads back to the scan."""
        widest = list(self._template.tissues.values())[-1].grid
        grid = (
            self._field.grid
            if self._template.own_grid
            else Grid.covering(widest.corners(), self._field.grid.spacing)
        )
        in_scan = Grid(grid.shape, self._rigid @ grid.affine)
        last = len(self._found.classes.probabilities) - 1
        values = resample(
            blur_to(self._found.classes.volume(index), grid.spacing), in_scan, fill=index == last
        ).data
        image = self._in_template(values, grid, description, named=False)
        image.set_qform(scaling(self._source.scale) @ in_scan.affine, "aligned", update_affine=False)
        return image

    def _on_scan(self, values: np.ndarray, description: str) -> nib.Nifti1Image:
        return make_image(values, self._scan.file.grid, self._scan.file.space, description)

    def _in_template(
        self, values: np.ndarray, grid: Grid, description: str, named: bool = True
    ) -> nib.Nifti1Image:
        return make_image(
            values, grid.scaled(self._target.scale), self._target.key if named else None, description
        )

    def _path(self, prefix: str) -> Path:
        return self._folder / f"{prefix}{self._scan.name}.nii"

    def _save(self, prefix: str, image: nib.Nifti1Image, path: Path | None = None) -> Path:
        return save_image(image, path or self._path(prefix))
