"""The batch modules spm.spatial.normalise: warps by the unified model, and writing images through them."""

from typing import Annotated, ClassVar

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
from rodentspm.batch.modules.prefixed import path_beside, prefixed, write_prefixed
from rodentspm.batch.modules.reslicing import Degree, read_for_interpolation, reslice_image
from rodentspm.batch.modules.spatial.coreg import ESTIMATES_NOTHING, WRITES_NOTHING
from rodentspm.batch.modules.spatial.unified import (
    DEFAULT_BIAS_PENALTY,
    LIGHT_CLEANUP,
    AffineKind,
    BiasWidth,
    Regularisation,
    UnifiedModel,
    warp_regularisation,
)
from rodentspm.batch.schema import Fields, Module
from rodentspm.images.naming import split_volume_number
from rodentspm.images.reading import ImageFile
from rodentspm.images.writing import make_image
from rodentspm.registration.deformation import Deformation, field_of, frames_of
from rodentspm.registration.field import PositionField
from rodentspm.spatial.prefixes import Prefix


class WritingOptions(Fields):
    """How images are written through a deformation.

    Where the bounding box `bb` or the voxel sizes `vox` are not given, the template's are used.
    """

    bb: Box | None = None
    vox: VoxelSizes | None = None
    interp: Degree = 4
    prefix: Annotated[NamePart, NotEmpty] = "w"

    def write_through(self, paths: list[str], y_file: str) -> None:
        """Write each image warped by the deformation in `y_file`."""
        deformation = Deformation.load(split_volume_number(y_file)[0])
        field = field_of(deformation, header_units=True)
        grid = box_grid(field.grid, self.bb, self.vox)
        self._write_warped(paths, field.on(grid), frames_of(deformation)[1].key)

    def _output_prefix(self, modulated: bool) -> str:
        """Return the prefix of the warped images, which starts with m if they are `modulated`."""
        return f"m{self.prefix}" if modulated else self.prefix

    def _write_warped(
        self,
        paths: list[str],
        field: PositionField,
        space: str | None,
        *,
        wrap: tuple[int, ...] = (0, 0, 0),
        modulated: bool = False,
    ) -> None:
        """Write each image on the field's grid. A `modulated` image is multiplied by the Jacobian."""
        modulation = field.jacobian() if modulated else 1

        def warp_volume(file: ImageFile) -> nib.Nifti1Image:
            values = reslice_image(
                read_for_interpolation(file, self.interp),
                field,
                self.interp,
                file.label,
                fill=np.nan,
                wrap=wrap,
            )
            return make_image(values * modulation, field.grid, space, "Warped")

        dtype = "float32" if modulated else None
        write_prefixed(paths, self._output_prefix(modulated), warp_volume, dtype=dtype)


class EstimationOptions(Fields):
    """The `eoptions` of a normalisation. Lengths are in header units."""

    biasreg: NotNegative = DEFAULT_BIAS_PENALTY
    biasfwhm: BiasWidth | None = None
    tpm: OptionalFiles = Field(default_factory=list)
    affreg: AffineKind = "mni"
    reg: Regularisation | None = None
    fwhm: NotNegative = 0
    samp: Positive | None = None

    def unified_model(self) -> UnifiedModel:
        """Return the model that these options ask for."""
        tissue_maps = self.tpm
        if len(tissue_maps) == 1:  # a single file holds all the classes, whichever volume the batch names
            tissue_maps = [split_volume_number(tissue_maps[0])[0]]
        return UnifiedModel(
            tissue_maps=tissue_maps,
            gaussians=[],
            bias_widths=[self.biasfwhm],
            bias_penalties=[self.biasreg],
            regularisation=warp_regularisation(self.reg, self.fwhm, self.samp),
            sampling=self.samp,
            search_for_pose=bool(self.affreg),
            cleanup=LIGHT_CLEANUP,
        )


class Animal(Fields):
    """An animal's scan, from which its warp is estimated."""

    unused: ClassVar[dict[str, str]] = {"resample": WRITES_NOTHING}

    vol: File


class AnimalToWrite(Animal):
    """An animal's scan, and the images that are written through the scan's warp."""

    resample: Files


class NormalisedAnimal(Fields):
    """An animal's existing y_ file, and the images that are written through it."""

    deformation: File = Field(alias="def")
    resample: Files


class Estimate(Module):
    """Finds the warp between each animal's scan and a template, and saves it as `y_NAME.nii`.

    The warp comes from the unified model, as in `spm.spatial.preproc`. Give your own tissue probability maps
    in `tpm`, or leave it out to normalise to the species' bundled space.

    Output: `(k).def`, the `y_` file of animal k.
    """

    unused: ClassVar[dict[str, str]] = {"woptions": WRITES_NOTHING}

    subj: Repeated[Animal]
    eoptions: EstimationOptions = Field(default_factory=EstimationOptions)

    def plan(self, context: Context) -> Outputs:
        return {
            f"({number}).def": [path_beside(animal.vol, Prefix.DEFORMATION)]
            for number, animal in enumerate(self.subj, 1)
        }

    def run(self, context: Context) -> Outputs:
        scans = [animal.vol for animal in self.subj]
        for fitted in self.eoptions.unified_model().fit([scans], context):
            fitted.writer.forward()
        return Estimate.plan(self, context)


class Write(Module):
    """Warps each animal's images into the template's space, through a `y_` file of rodentspm or of SPM.

    Output: `(k).files`, the warped images of animal k.
    """

    unused: ClassVar[dict[str, str]] = {"eoptions": ESTIMATES_NOTHING}

    subj: Repeated[NormalisedAnimal]
    woptions: WritingOptions = Field(default_factory=WritingOptions)

    def plan(self, context: Context) -> Outputs:
        return outputs_by_animal([animal.resample for animal in self.subj], self.woptions.prefix)

    def run(self, context: Context) -> Outputs:
        for animal in self.subj:
            self.woptions.write_through(animal.resample, animal.deformation)
        return self.plan(context)


class EstimateAndWrite(Estimate):
    """Finds the warp of each animal's scan `vol`, and writes the images in `resample` through that warp.

    This is `normalise.est` followed by `normalise.write`.

    Outputs: `(k).def`, the `y_` file of animal k, and `(k).files`, its warped images.
    """

    subj: Repeated[AnimalToWrite]  # type: ignore[assignment]
    woptions: WritingOptions = Field(default_factory=WritingOptions)

    def plan(self, context: Context) -> Outputs:
        images = [animal.resample for animal in self.subj]
        return super().plan(context) | outputs_by_animal(images, self.woptions.prefix)

    def run(self, context: Context) -> Outputs:
        y_files = super().run(context).values()
        for animal, (y_file,) in zip(self.subj, y_files, strict=True):
            self.woptions.write_through(animal.resample, y_file)
        return self.plan(context)


def outputs_by_animal(images: list[list[str]], prefix: str) -> Outputs:
    """Name the outputs `(k).files`, from a list of images for each animal."""
    return {
        f"({number}).files": [prefixed(path, prefix) for path in paths]
        for number, paths in enumerate(images, 1)
    }
