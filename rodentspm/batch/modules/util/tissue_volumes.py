"""spm.util.tvol, and the file that spm.spatial.preproc leaves for it."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import (
    Count,
    Files,
    OptionalFile,
    Text,
)
from rodentspm.batch.modules.prefixed import beside
from rodentspm.batch.modules.spatial.unified import (
    Fitted,
)
from rodentspm.batch.schema import Module
from rodentspm.images.grid import Grid
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.registration.deformation import field_of, frames_of
from rodentspm.support.errors import InputError
from rodentspm.support.files import require_known_version
from rodentspm.support.mat_files import read_mat, write_mat
from rodentspm.support.notices import log
from rodentspm.support.text_table import write_rows

FORMAT_VERSION = 1


def write_amounts(fitted: Fitted) -> None:
    """Our NAME_seg8.mat, for tvol: each class's volume, and coarsely where in the template's
    space it lies.
    """
    found = fitted.aligned.segmentation
    file = fitted.files[0]
    source, target = frames_of(fitted.aligned.deformation)
    assert found
    grid = found.model.priors.grid.with_voxel_size(found.model.priors.size / 24)
    field, count = field_of(fitted.aligned.deformation).on(grid, extend=True), found.model.priors.count
    classes = [found.classes.volume(index, found.channels[0].grid) for index in range(count)]
    jacobian = field.jacobian() * grid.voxel_volume * source.scale**3
    ours = {
        "format_version": FORMAT_VERSION,
        "image": str(file.path),
        "scale": source.scale,
        "brain_classes": found.model.priors.brain_classes,
        "volumes": [one.data.sum(dtype=float) * file.grid.voxel_volume for one in classes],
        "amounts": np.nan_to_num([field.resample_averaged(one) * jacobian for one in classes]).round(6),
        "affine": grid.scaled(target.scale).affine,
    }
    write_mat(Path(beside(str(file.path), "", "_seg8.mat")), {"rodentspm": ours})


class TissueVolumes(Module):
    """Sums the classes that `preproc` found, in litres of header units as SPM does; true mm3 are printed.

    SPM's own `mask_ICV.nii` is a human's, and stands for no mask. Outputs: `vol1`, `vol2` and so on, and
    `vol_sum`, which can stand for a covariate or for globals.
    """

    matfiles: Files
    tmax: Count = 3
    mask: OptionalFile = None
    outf: Text = ""

    @classmethod
    def modernise(cls, given: dict[str, Any]) -> dict[str, Any]:
        human = re.search(r"tpm[/\\]+mask_ICV\.nii", str(given.get("mask")))
        return {**given, "mask": ""} if human else given

    def plan(self, context: Context) -> Outputs:
        return self._outputs(
            np.random.default_rng(0).uniform(1, 2, (len(self.matfiles), min(self.tmax, 100)))
        )

    def run(self, context: Context) -> Outputs:
        names, litres = zip(*map(self._measure, self.matfiles), strict=True)
        outputs = self._outputs(np.array(litres))
        if self.outf:
            path = Path(context.locate(self.outf))
            rows = [
                {"File": name, **{f"Volume{number}": volume for number, volume in enumerate(volumes, 1)}}
                for name, volumes in zip(names, litres, strict=True)
            ]
            outputs["csv"] = [str(write_rows(path if path.suffix else path.with_suffix(".csv"), rows, ","))]
        return outputs

    def _outputs(self, litres: np.ndarray) -> Outputs:
        columns = {f"vol{number}": column for number, column in enumerate(litres.T, 1)} | {
            "vol_sum": litres.sum(axis=1)
        }
        return {name: list(map(repr, column.tolist())) for name, column in columns.items()}

    def _measure(self, path: str) -> tuple[str, list[float]]:
        ours = read_mat(Path(path)).get("rodentspm")
        if not isinstance(ours, dict) or "amounts" not in ours:
            raise InputError(
                f"{path} was not written by rodentspm's spm.spatial.preproc. Segment the scan again."
            )
        require_known_version({"format_version": int(ours["format_version"].item())}, FORMAT_VERSION, path)
        volumes, amounts = ours["volumes"].ravel().copy(), ours["amounts"]
        if self.tmax > len(volumes):
            raise InputError(f"tmax is {self.tmax}, but {path} has {len(volumes)} classes.")
        if self.mask:
            mask = open_image(self.mask)
            inside = resample(
                Volume(np.nan_to_num(mask.values()), mask.grid), Grid(amounts.shape[1:], ours["affine"])
            ).data
            if not inside.any():
                raise InputError(
                    f"The mask {self.mask} misses the brain. It must lie in the space of the tissue maps."
                )
            kept = (amounts * inside).sum(axis=(1, 2, 3))
            whole = amounts.sum(axis=(1, 2, 3))
            inner = int(ours["brain_classes"].item())
            volumes = np.r_[volumes[:inner] * kept[:inner] / whole[:inner].clip(1e-30), kept[inner:]]
        true = ", ".join(f"{volume:.1f}" for volume in volumes[: self.tmax] / ours["scale"].item() ** 3)
        log.info("%s: %s true mm3", ours["image"], true)
        return ours["image"], (volumes[: self.tmax] / 1e6).tolist()
