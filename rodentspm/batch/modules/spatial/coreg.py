"""The batch modules spm.spatial.coreg: rigid coregistration, and reslicing to another image's grid."""

from typing import Annotated, ClassVar

import nibabel as nib
import numpy as np
from pydantic import Field

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import (
    File,
    Files,
    Flag,
    Menu,
    NamePart,
    NotEmpty,
    OptionalFiles,
    Vector,
    matrix_as_output,
)
from rodentspm.batch.modules.prefixed import prefixed, write_prefixed
from rodentspm.batch.modules.reslicing import (
    DegreeOrLabels,
    Wrap,
    read_for_interpolation,
    reslice_image,
    within_all_images,
)
from rodentspm.batch.schema import Fields, Module
from rodentspm.images.grid import Grid
from rodentspm.images.header_update import move_headers, require_movable, require_movable_names
from rodentspm.images.reading import ImageFile, open_image, open_volumes
from rodentspm.images.writing import make_image
from rodentspm.registration.coregister import COSTS
from rodentspm.registration.field import PositionField
from rodentspm.spatial.coregister import find_rigid_matrix

# Why the options of one half of `estwrite` have no effect in the module that is only its other half.
WRITES_NOTHING = "This module only estimates. To write images too, use estwrite."
ESTIMATES_NOTHING = "This module only writes images. To estimate too, use estwrite."


class EstimationOptions(Fields):
    """The `eoptions` of a coregistration. Only `cost_fun` has an effect."""

    cost_fun: Annotated[str, Menu(dict.fromkeys(COSTS, ""))] = "nmi"
    sep: Vector | None = None
    tol: Vector | None = None
    fwhm: Vector | None = None


class ReslicingOptions(Fields):
    """The `roptions` of a coregistration: how images are interpolated, masked and named."""

    interp: DegreeOrLabels = 4
    wrap: Wrap = (0, 0, 0)
    mask: Flag = 0
    prefix: Annotated[NamePart, NotEmpty] = "r"

    def reslice(
        self, paths: list[str], grid: Grid, space: str | None, masked_by: list[str] | None = None
    ) -> list[str]:
        """Write each image resliced to `grid`, which lies in `space`, and return the new paths.

        With the option `mask`, a voxel is left out unless every image of `masked_by` covers it. Those images
        are by default the resliced ones.
        """
        field = PositionField(grid.positions(), grid)
        covered = within_all_images(open_volumes(masked_by or paths), field, self.wrap) if self.mask else True

        def reslice_volume(file: ImageFile) -> nib.Nifti1Image:
            values = reslice_image(
                read_for_interpolation(file, self.interp),
                field,
                self.interp,
                file.label,
                fill=0,
                wrap=self.wrap,
            )
            missing = np.nan if values.dtype.kind == "f" else 0
            return make_image(np.where(covered, values, missing), grid, space, "Resliced")

        return write_prefixed(paths, self.prefix, reslice_volume)


class Estimate(Module):
    """Aligns one scan of an animal with another, such as its PET with its MRI, by a rigid movement.

    The scan `source` is moved onto the scan `ref`, and any `other` images move with it. Only their headers
    change, not their voxels. rodentspm searches for the orientation and chooses a sampling that suits the
    images, so `sep`, `tol` and `fwhm` have no effect.

    Outputs: `cfiles`, the moved images, and `M`, the 4 x 4 matrix from the coordinates of `ref` to those that
    `source` had before it was moved. Given to `reorient`, `M` carries an image that is aligned with `ref`
    over to the scan as it was acquired.
    """

    unused: ClassVar[dict[str, str]] = {"roptions": WRITES_NOTHING}

    ref: File
    source: File
    other: OptionalFiles = Field(default_factory=list)
    eoptions: EstimationOptions = Field(default_factory=EstimationOptions)

    def plan(self, context: Context) -> Outputs:
        moved = [self.source, *self.other]
        require_movable_names(moved)
        return {"cfiles": moved, "M": matrix_as_output(np.eye(4))}  # the identity stands in until the run

    def run(self, context: Context) -> Outputs:
        reference = open_image(self.ref)
        source = open_image(self.source)
        # An image that is listed twice must move only once.
        files_by_label = {file.label: file for file in [source, *open_volumes(self.other)]}
        files = list(files_by_label.values())
        require_movable(files)
        move = find_rigid_matrix(source, reference, self.eoptions.cost_fun)
        move_headers(files, [move @ file.grid.affine for file in files])
        return Estimate.plan(self, context) | {"M": matrix_as_output(np.linalg.inv(move))}


class Write(Module):
    """Reslices the `source` images to the voxels of the image `ref`, with which they are already aligned.

    Output: `rfiles`, the resliced images.
    """

    unused: ClassVar[dict[str, str]] = {"eoptions": ESTIMATES_NOTHING}

    ref: File
    source: Files
    roptions: ReslicingOptions = Field(default_factory=ReslicingOptions)

    def plan(self, context: Context) -> Outputs:
        return {"rfiles": [prefixed(path, self.roptions.prefix) for path in self.source]}

    def run(self, context: Context) -> Outputs:
        reference = open_volumes([self.ref])[0]
        return {"rfiles": self.roptions.reslice(self.source, reference.grid, reference.space)}


class EstimateAndWrite(Estimate):
    """Aligns `source` and any `other` images with `ref`, and reslices them to the voxels of `ref`.

    This is `coreg.estimate` followed by `coreg.write`.

    Outputs: `cfiles`, the moved images; `rfiles`, their resliced copies; and `M`, as in `coreg.estimate`.
    """

    roptions: ReslicingOptions = Field(default_factory=ReslicingOptions)

    def plan(self, context: Context) -> Outputs:
        outputs = super().plan(context)
        return outputs | {"rfiles": [prefixed(path, self.roptions.prefix) for path in outputs["cfiles"]]}

    def run(self, context: Context) -> Outputs:
        outputs = super().run(context)
        reference = open_image(self.ref)
        return outputs | {"rfiles": self.roptions.reslice(outputs["cfiles"], reference.grid, reference.space)}
