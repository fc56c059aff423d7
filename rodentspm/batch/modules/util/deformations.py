"""spm.util.defs."""

from pathlib import Path
from typing import Annotated

import nibabel as nib
import numpy as np
from pydantic import Field

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import (
    Constant,
    File,
    Files,
    Flag,
    Lengths,
    Menu,
    NamePart,
    NotEmpty,
    OptionalFile,
    OutputFolder,
    Repeated,
)
from rodentspm.batch.modules.prefixed import prefixed, write_prefixed
from rodentspm.batch.modules.reslicing import (
    DegreeOrLabels,
    common_reach,
    pull_image,
    read_for,
    require_overlap,
)
from rodentspm.batch.modules.util.compositions import BoxAndVoxels, Mapping, Part, compose
from rodentspm.batch.schema import Choice, Fields, Module
from rodentspm.images.grid import Grid
from rodentspm.images.reading import ImageFile, open_image, open_volumes
from rodentspm.images.resampling import push, resample
from rodentspm.images.smoothing import smooth
from rodentspm.images.volume import Frame, Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.deformation import Deformation
from rodentspm.registration.field import PositionField


class Folder(Choice):
    savepwd: Constant | None = None
    saveusr: OutputFolder | None = None

    def path(self, context: Context) -> str | None:
        """None stands for each image's own."""
        return str(context.folder) if self.savepwd else self.saveusr


class FolderOrSource(Folder):
    savesrc: Constant | None = None


class Saving(Fields):
    ofname: Annotated[NamePart, NotEmpty]
    savedir: Folder = Folder.model_construct(savepwd=True)

    def path(self, prefix: str, context: Context) -> str:
        return str(Path(str(self.savedir.path(context)), f"{prefix}{self.ofname.removesuffix('.nii')}.nii"))


class Warping(Fields):
    fnames: Files
    savedir: FolderOrSource = FolderOrSource.model_construct(savepwd=True)
    fwhm: Lengths | None = None
    prefix: NamePart = ""

    @property
    def widths(self) -> np.ndarray:
        return np.zeros(3) if self.fwhm is None else self.fwhm

    @property
    def full_prefix(self) -> str:
        return self.prefix or "s" * bool(self.widths.any()) + "m" * (getattr(self, "preserve", 0) == 1) + "w"


class Pull(Warping):
    interp: DegreeOrLabels = 4
    mask: Flag = 1

    def write(self, mapping: Mapping, context: Context) -> None:
        field = mapping.field
        kept = common_reach(open_volumes(self.fnames), field) if self.mask else True

        def pulled(file: ImageFile) -> nib.Nifti1Image:
            values = pull_image(read_for(file, self.interp), field, self.interp, file.label, fill=np.nan)
            values = np.where(kept, values, np.nan if values.dtype.kind == "f" else 0)
            if self.widths.any():
                values = smooth(Volume(values.astype(np.float32), field.grid), self.widths).data
            return make_image(values, field.grid, mapping.grid_space, "Warped")

        write_prefixed(self.fnames, self.full_prefix, pulled, folder=self.savedir.path(context))


class View(Choice):
    file: File | None = None
    bbvox: BoxAndVoxels | None = None


class Push(Warping):
    weight: OptionalFile = None
    fov: View
    preserve: Annotated[int, Menu({0: "concentrations", 1: "amounts", 2: "labels"})] = 0

    def write(self, mapping: Mapping, context: Context) -> None:
        field, bbvox = mapping.field, self.fov.bbvox
        if bbvox:
            reached = field.positions[:, np.isfinite(field.positions).all(axis=0)].T
            grid = bbvox.grid(Grid.covering(reached, field.grid.spacing))
        else:
            grid = open_volumes([str(self.fov.file)])[0].grid

        def pushed(file: ImageFile) -> nib.Nifti1Image:
            require_overlap(file.grid, PositionField(field.grid.positions(), field.grid), file.label)
            positions = field.on(file.grid).positions
            values = file.values(None if self.preserve == 2 else np.float32)
            weight = np.isfinite(values) * (
                resample(open_image(self.weight).volume(), file.grid).data if self.weight else 1.0
            )

            def spread(part: np.ndarray) -> np.ndarray:
                return smooth(Volume(push(part * weight, positions, grid), grid), self.widths).data

            if self.preserve == 2:
                out, most = np.zeros(grid.shape, values.dtype), np.zeros(grid.shape, np.float32)
                for label in np.unique(values[np.isfinite(values)]):
                    share = spread(values == label)
                    out[share > most], most = label, np.maximum(share, most)
            elif self.preserve:
                out = spread(np.nan_to_num(values)) * np.float32(file.grid.voxel_volume / grid.voxel_volume)
            else:
                count = spread(np.ones(values.shape))
                out = np.where(
                    count > 0, spread(np.nan_to_num(values)) / count.clip(1e-20), np.float32(np.nan)
                )
            return make_image(out, grid, mapping.position_space, "Warped")

        dtype = None if self.preserve == 2 else "float32"
        write_prefixed(self.fnames, self.full_prefix, pushed, dtype=dtype, folder=self.savedir.path(context))


class Output(Choice):
    savedef: Saving | None = None
    savejac: Saving | None = None
    pull: Pull | None = None
    push: Push | None = None


class Deformations(Module):
    """Composes and inverts deformations, and pulls or pushes images through them.

    `savepwd` is the batch's folder. Outputs: `def`, `jac` and `warped`.
    """

    comp: Annotated[Repeated[Part], NotEmpty]
    out: Repeated[Output] = Field(default_factory=list)

    def plan(self, context: Context) -> Outputs:
        outputs: Outputs = {"def": [], "jac": [], "warped": []}
        for output in self.out:
            kind, one = output.chosen
            if isinstance(one, Saving):
                outputs[kind[4:]].append(one.path("y_" if kind == "savedef" else "j_", context))
            else:
                outputs["warped"] += [
                    prefixed(path, one.full_prefix, one.savedir.path(context)) for path in one.fnames
                ]
        return outputs

    def run(self, context: Context) -> Outputs:
        mapping = compose(self.comp, context)
        for output in self.out:
            if output.savedef:
                frames = (
                    Frame(key, key or "an unnamed space")
                    for key in (mapping.position_space, mapping.grid_space)
                )
                Deformation(mapping.field, *frames).save(output.savedef.path("y_", context))
            elif output.savejac:
                image = make_image(
                    mapping.field.jacobian(), mapping.field.grid, mapping.grid_space, "Jacobian determinant"
                )
                save_image(image, output.savejac.path("j_", context))
            else:
                output.chosen[1].write(mapping, context)
        return self.plan(context)
