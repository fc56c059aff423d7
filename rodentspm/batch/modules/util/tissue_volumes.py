"""spm.util.tvol, and measuring the tissue amounts that spm.spatial.preproc leaves for it."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import Count, Files, OptionalFile, Text
from rodentspm.batch.modules.prefixed import path_beside
from rodentspm.batch.modules.spatial.unified import FittedAnimal
from rodentspm.batch.schema import Module
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.registration.deformation import field_of, frames_of
from rodentspm.spm_files.seg8_file import TissueAmounts, read_seg8, write_seg8
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.text_table import write_rows

# Voxels across the brain in the stored map of amounts. More would follow a mask's edge more closely, and
# make a larger file.
_VOXELS_ACROSS_BRAIN = 24
_AMOUNT_DECIMALS = 6  # of a cubic header unit: smaller amounts are stored as 0
_SMALLEST_AMOUNT = 1e-30  # cubic header units: keeps an empty class from dividing by 0
_MM3_PER_LITRE = 1e6  # SPM reports litres, and takes header units for millimetres
_MOST_PLANNED_CLASSES = 100  # bounds the outputs that a huge tmax names before `run` refuses it


def write_amounts(fitted: FittedAnimal) -> None:
    """Measure the tissue classes of a segmented scan, and write them beside the scan as NAME_seg8.mat."""
    segmentation = fitted.aligned.segmentation
    assert segmentation
    deformation = fitted.aligned.deformation
    scan = fitted.files[0]
    priors = segmentation.model.priors
    scan_frame, template_frame = frames_of(deformation)

    coarse_grid = priors.grid.with_voxel_size(priors.size / _VOXELS_ACROSS_BRAIN)
    field = field_of(deformation).on(coarse_grid, extend=True)
    class_maps = [
        segmentation.classes.volume(index, segmentation.channels[0].grid) for index in range(priors.count)
    ]
    # The volume of the scan that each coarse voxel stands for, in cubic header units.
    scan_volume_per_voxel = field.jacobian() * coarse_grid.voxel_volume * scan_frame.scale**3
    volumes = [class_map.data.sum(dtype=float) * scan.grid.voxel_volume for class_map in class_maps]
    amounts = [field.resample_averaged(class_map) * scan_volume_per_voxel for class_map in class_maps]
    tissues = TissueAmounts(
        image=str(scan.path),
        scale=scan_frame.scale,
        brain_classes=priors.brain_classes,
        volumes=np.array(volumes),
        amounts=np.nan_to_num(amounts).round(_AMOUNT_DECIMALS),
        affine=coarse_grid.scaled(template_frame.scale).affine,
    )
    write_seg8(Path(path_beside(str(scan.path), "", "_seg8.mat")), tissues)


class _Measurement(NamedTuple):
    """A scan's path, and the volume of each of its tissue classes in litres of header units."""

    image: str
    litres: list[float]


class TissueVolumes(Module):
    """Sums the tissue classes that `preproc` found, in litres of header units as SPM does.

    The volumes are also printed in true mm3. SPM's own `mask_ICV.nii` is a human's, so it is read as no mask.
    Outputs: `vol1`, `vol2` and so on, and `vol_sum`, which can stand for a covariate or for globals.
    """

    matfiles: Files
    tmax: Count = 3
    mask: OptionalFile = None
    outf: Text = ""

    @classmethod
    def modernise(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Drop SPM's default mask, which is of a human's skull."""
        is_human_mask = re.search(r"tpm[/\\]+mask_ICV\.nii", str(given.get("mask")))
        return {**given, "mask": ""} if is_human_mask else given

    def plan(self, context: Context) -> Outputs:
        # Stand-in volumes, which differ so that a later design that has them as a covariate can be checked.
        shape = (len(self.matfiles), min(self.tmax, _MOST_PLANNED_CLASSES))
        return _as_outputs(np.random.default_rng(0).uniform(1, 2, shape))

    def run(self, context: Context) -> Outputs:
        measurements = [self._measure(path) for path in self.matfiles]
        outputs = _as_outputs(np.array([measurement.litres for measurement in measurements]))
        if self.outf:
            table = _write_table(Path(context.locate(self.outf)), measurements)
            outputs["csv"] = [str(table)]
        return outputs

    def _measure(self, path: str) -> _Measurement:
        """Read the volumes of the first `tmax` classes from a _seg8.mat, and log them in true mm3."""
        tissues = read_seg8(path)
        if self.tmax > len(tissues.volumes):
            raise InputError(f"tmax is {self.tmax}, but {path} has {len(tissues.volumes)} classes.")
        all_volumes = _volumes_in_mask(tissues, self.mask) if self.mask else tissues.volumes
        volumes = all_volumes[: self.tmax]
        true_mm3 = volumes / tissues.scale**3
        log.info("%s: %s true mm3", tissues.image, ", ".join(f"{volume:.1f}" for volume in true_mm3))
        return _Measurement(tissues.image, (volumes / _MM3_PER_LITRE).tolist())


def _volumes_in_mask(tissues: TissueAmounts, mask_path: str) -> np.ndarray:
    """Return each class's volume, in cubic header units, inside a mask that lies in the template's space."""
    mask = open_image(mask_path)
    inside = resample(Volume(np.nan_to_num(mask.values()), mask.grid), tissues.grid).data
    if not inside.any():
        raise InputError(
            f"The mask {mask_path} misses the brain. It must lie in the space of the tissue maps."
        )
    in_mask = (tissues.amounts * inside).sum(axis=(1, 2, 3))
    on_grid = tissues.amounts.sum(axis=(1, 2, 3))
    # The brain lies wholly on the coarse grid, so its exact volumes are scaled by the share in the mask. The
    # other classes may reach beyond the grid, so only their coarse amounts can be used.
    brain = slice(tissues.brain_classes)
    brain_volumes = tissues.volumes[brain] * in_mask[brain] / on_grid[brain].clip(_SMALLEST_AMOUNT)
    return np.concatenate([brain_volumes, in_mask[tissues.brain_classes :]])


def _as_outputs(litres: np.ndarray) -> Outputs:
    """Turn volumes of shape (scans, classes) into an output for each class and one for the sum, as text."""
    columns = {f"vol{number}": column for number, column in enumerate(litres.T, 1)}
    columns["vol_sum"] = litres.sum(axis=1)
    return {name: list(map(repr, column.tolist())) for name, column in columns.items()}


def _write_table(path: Path, measurements: list[_Measurement]) -> Path:
    """Write a table with commas and a row for each scan. A path with no ending gets .csv."""
    rows = []
    for measurement in measurements:
        volumes = {f"Volume{number}": volume for number, volume in enumerate(measurement.litres, 1)}
        rows.append({"File": measurement.image, **volumes})
    return write_rows(path if path.suffix else path.with_suffix(".csv"), rows, ",")
