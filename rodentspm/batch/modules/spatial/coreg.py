"""spm.spatial.coreg."""

from typing import Annotated

import nibabel as nib
import numpy as np
from pydantic import Field

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import File, Files, Flag, Menu, NamePart, NotEmpty, OptionalFiles, Vector
from rodentspm.batch.modules.prefixed import prefixed, write_prefixed
from rodentspm.batch.modules.reslicing import DegreeOrLabels, Wrap, common_reach, pull_image, read_for
from rodentspm.batch.schema import Fields, Module
from rodentspm.images.grid import Grid
from rodentspm.images.header_update import move_headers, require_movable, require_movable_names
from rodentspm.images.reading import ImageFile, open_image, open_volumes
from rodentspm.images.writing import make_image
from rodentspm.registration.coregister import COSTS
from rodentspm.registration.field import PositionField
from rodentspm.spatial.coregister import find_move


class Estimation(Fields):
    cost_fun: Annotated[str, Menu(dict.fromkeys(COSTS, ""))] = "nmi"
    sep: Vector | None = None
    tol: Vector | None = None
    fwhm: Vector | None = None


class Reslicing(Fields):
    interp: DegreeOrLabels = 4
    wrap: Wrap = (0, 0, 0)
    mask: Flag = 0
    prefix: Annotated[NamePart, NotEmpty] = "r"

    def write(
        self, paths: list[str], grid: Grid, space: str | None, among: list[str] | None = None
    ) -> list[str]:
        """Reslice to a grid. With `mask`, what any image of `among` or `paths` does not reach is left out."""
        field = PositionField(grid.positions(), grid)
        kept = common_reach(open_volumes(among or paths), field, self.wrap) if self.mask else True

        def resliced(file: ImageFile) -> nib.Nifti1Image:
            values = pull_image(
                read_for(file, self.interp), field, self.interp, file.label, fill=0, wrap=self.wrap
            )
            return make_image(
                np.where(kept, values, np.nan if values.dtype.kind == "f" else 0), grid, space, "Resliced"
            )

        return write_prefixed(paths, self.prefix, resliced)


class Estimate(Module):
    """Moves `source` and `other` onto `ref`, by their headers. Outputs: `cfiles`.

    The pose is searched for, and the sampling suits the images, so `sep`, `tol` and `fwhm` have no effect.
    """

    ref: File
    source: File
    other: OptionalFiles = Field(default_factory=list)
    eoptions: Estimation = Field(default_factory=Estimation)

    def plan(self, context: Context) -> Outputs:
        require_movable_names([self.source, *self.other])
        return {"cfiles": [self.source, *self.other]}

    def run(self, context: Context) -> Outputs:
        reference, source = open_image(self.ref), open_image(self.source)
        files = list({file.label: file for file in [source, *open_volumes(self.other)]}.values())
        require_movable(files)
        move = find_move(source, reference, self.eoptions.cost_fun)
        move_headers(files, [move @ file.grid.affine for file in files])
        return Estimate.plan(self, context)


class Write(Module):
    """Reslices `source` to the grid of `ref`. Output: `rfiles`."""

    ref: File
    source: Files
    roptions: Reslicing = Field(default_factory=Reslicing)

    def plan(self, context: Context) -> Outputs:
        return {"rfiles": [prefixed(path, self.roptions.prefix) for path in self.source]}

    def run(self, context: Context) -> Outputs:
        reference = open_volumes([self.ref])[0]
        return {"rfiles": self.roptions.write(self.source, reference.grid, reference.space)}


class EstimateAndWrite(Estimate):
    """Does both. Outputs: `cfiles` and `rfiles`."""

    roptions: Reslicing = Field(default_factory=Reslicing)

    def plan(self, context: Context) -> Outputs:
        moved = [self.source, *self.other]
        return {"cfiles": moved, "rfiles": [prefixed(path, self.roptions.prefix) for path in moved]}

    def run(self, context: Context) -> Outputs:
        moved, reference = super().run(context)["cfiles"], open_image(self.ref)
        return {"cfiles": moved, "rfiles": self.roptions.write(moved, reference.grid, reference.space)}
