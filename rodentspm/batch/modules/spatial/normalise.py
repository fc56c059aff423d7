"""spm.spatial.normalise."""

from typing import Annotated

import nibabel as nib
import numpy as np
from pydantic import Field

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import (
    File,
    Files,
    NamePart,
    NotEmpty,
    NotNegative,
    OptionalFiles,
    Positive,
    Repeated,
)
from rodentspm.batch.modules.grids import Box, VoxelSizes, box_grid
from rodentspm.batch.modules.prefixed import beside, prefixed, write_prefixed
from rodentspm.batch.modules.reslicing import Degree, pull_image, read_for
from rodentspm.batch.modules.spatial.unified import (
    USUAL_BIAS_PENALTY,
    AffineKind,
    BiasWidth,
    Fit,
    Regularisation,
    warp_regularisation,
)
from rodentspm.batch.schema import Fields, Module
from rodentspm.images.naming import split_volume_number
from rodentspm.images.reading import ImageFile
from rodentspm.images.writing import make_image
from rodentspm.registration.deformation import Deformation, field_of, frames_of
from rodentspm.registration.field import PositionField


class Writing(Fields):
    """How images are written through a deformation. What `bb` and `vox` leave open is the template's."""

    bb: Box | None = None
    vox: VoxelSizes | None = None
    interp: Degree = 4
    prefix: Annotated[NamePart, NotEmpty] = "w"

    def write(
        self,
        paths: list[str],
        field: PositionField,
        space: str | None,
        *,
        wrap: tuple[int, ...] = (0, 0, 0),
        amounts: bool = False,
    ) -> None:
        """Write each image on the field's grid. With `amounts`, modulated, and under the prefix m too."""
        jacobian = field.jacobian() if amounts else 1

        def warped(file: ImageFile) -> nib.Nifti1Image:
            values = pull_image(
                read_for(file, self.interp), field, self.interp, file.label, fill=np.nan, wrap=wrap
            )
            return make_image(values * jacobian, field.grid, space, "Warped")

        write_prefixed(paths, "m" * amounts + self.prefix, warped, dtype="float32" if amounts else None)

    def write_through(self, paths: list[str], y_file: str) -> None:
        deformation = Deformation.load(split_volume_number(y_file)[0])
        field = field_of(deformation, header_units=True)
        self.write(paths, field.on(box_grid(field.grid, self.bb, self.vox)), frames_of(deformation)[1].key)


class Estimation(Fields):
    biasreg: NotNegative = USUAL_BIAS_PENALTY
    biasfwhm: BiasWidth | None = None
    tpm: OptionalFiles = Field(default_factory=list)
    affreg: AffineKind = "mni"
    reg: Regularisation | None = None
    fwhm: NotNegative = 0
    samp: Positive | None = None


class Animal(Fields):
    vol: File


class AnimalToWrite(Animal):
    resample: Files


class Deformed(Fields):
    deformation: File = Field(alias="def")
    resample: Files


class Estimate(Module):
    """Fits the unified model, and writes `y_NAME.nii`.

    With no `tpm`, to the species' space. Outputs: `(k).def`.
    """

    subj: Repeated[Animal]
    eoptions: Estimation = Field(default_factory=Estimation)

    def plan(self, context: Context) -> Outputs:
        return {f"({k}).def": [beside(animal.vol, "y_")] for k, animal in enumerate(self.subj, 1)}

    def run(self, context: Context) -> Outputs:
        options = self.eoptions
        maps = (
            [split_volume_number(path)[0] for path in options.tpm] if len(options.tpm) == 1 else options.tpm
        )
        regularisation = warp_regularisation(options.reg, options.fwhm, options.samp)
        fit = Fit(
            maps,
            [],
            [options.biasfwhm],
            [options.biasreg],
            regularisation,
            options.samp,
            bool(options.affreg),
            cleanup=1,
        )
        for fitted in fit.run([[animal.vol for animal in self.subj]], context):
            fitted.writer.forward()
        return Estimate.plan(self, context)


class Write(Module):
    """Writes images through `y_` files, ours or SPM's. Outputs: `(k).files`."""

    subj: Repeated[Deformed]
    woptions: Writing = Field(default_factory=Writing)

    def plan(self, context: Context) -> Outputs:
        return written_files([animal.resample for animal in self.subj], self.woptions.prefix)

    def run(self, context: Context) -> Outputs:
        for animal in self.subj:
            self.woptions.write_through(animal.resample, animal.deformation)
        return self.plan(context)


class EstimateAndWrite(Estimate):
    """Does both. Outputs: `(k).def` and `(k).files`."""

    subj: Repeated[AnimalToWrite]  # type: ignore[assignment]
    woptions: Writing = Field(default_factory=Writing)

    def plan(self, context: Context) -> Outputs:
        return super().plan(context) | written_files(
            [animal.resample for animal in self.subj], self.woptions.prefix
        )

    def run(self, context: Context) -> Outputs:
        for animal, (y_file,) in zip(self.subj, super().run(context).values(), strict=True):
            self.woptions.write_through(animal.resample, y_file)
        return self.plan(context)


def written_files(animals: list[list[str]], prefix: str) -> Outputs:
    """The outputs `(k).files`."""
    return {f"({k}).files": [prefixed(path, prefix) for path in paths] for k, paths in enumerate(animals, 1)}
