"""The `comp` list of spm.util.defs: deformations from files, and their inverses and compositions."""

from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from rodentspm.batch.context import Context
from rodentspm.batch.fields import File, Menu, NotEmpty, OptionalFile, Repeated
from rodentspm.batch.modules.dartel.apply_flows import onward_to_space
from rodentspm.batch.modules.dartel.estimate_flows import Squarings
from rodentspm.batch.modules.dartel.flow_files import Flow
from rodentspm.batch.modules.grids import Box, VoxelSizes, box_grid
from rodentspm.batch.schema import Choice, Fields
from rodentspm.images.grid import Grid
from rodentspm.images.naming import split_volume_number
from rodentspm.images.reading import open_volumes
from rodentspm.registration.deformation import Deformation, field_of, frames_of
from rodentspm.registration.field import PositionField
from rodentspm.spm_files.sn_file import read_sn
from rodentspm.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Mapping:
    """A field in header units, with the names of its grid's space and its positions', where they are known.

    An `identity` holds everywhere, and lies in whatever space it is joined to.
    """

    field: PositionField
    grid_space: str | None = None
    position_space: str | None = None
    identity: bool = False

    @classmethod
    def on(cls, grid: Grid, space: str | None) -> "Mapping":
        return cls(PositionField(grid.positions(), grid), space, space, identity=True)

    def after(self, later: "Mapping") -> "Mapping":
        """This one, read at the positions of the `later` one in the list."""
        if None not in (self.grid_space, later.position_space) and self.grid_space != later.position_space:
            raise InputError(
                f"A deformation to '{self.grid_space}' is followed by one from '{later.position_space}'. "
                "Check their order."
            )
        positions = self.field.at(later.field.positions, extend=self.identity)
        if np.isnan(positions).all():
            raise InputError(
                "Two deformations in comp do not overlap. Check their order and their header scales."
            )
        grid_space = self.grid_space if later.identity else later.grid_space
        return Mapping(
            PositionField(positions, later.field.grid),
            grid_space,
            self.position_space,
            self.identity and later.identity,
        )


class FromFlow(Fields):
    flowfield: File
    times: Annotated[tuple[int, ...], Menu({(1, 0): "backward", (0, 1): "forward"})] = (1, 0)
    K: Squarings = 6
    template: OptionalFile = None

    def mapping(self, context: Context) -> Mapping:
        flow = Flow.load(self.flowfield)
        mapping = Mapping(flow.backward(self.K) if self.times[0] else flow.forward(self.K))
        if not self.template:
            return mapping
        onward, space = onward_to_space(self.template, flow.grid, None, None, context)
        if self.times[0]:
            return mapping.after(Mapping(onward, space))
        return Mapping(onward.inverse(flow.grid, extend=True), None, space).after(mapping)


class BoxAndVoxels(Fields):
    vox: VoxelSizes | None = None
    bb: Box | None = None

    def grid(self, template: Grid | None = None) -> Grid:
        if template is None:
            if self.bb is None or self.vox is None or np.isnan([*self.bb.ravel(), *self.vox]).any():
                raise InputError("idbbvox needs numbers for both bb and vox.")
            template = Grid.covering(self.bb, float(np.abs(self.vox).min()) or 1)
        return box_grid(template, self.bb, self.vox)


class FromSn(BoxAndVoxels):
    matname: File


class Space(Fields):
    space: File

    def mapping(self) -> Mapping:
        file = open_volumes([self.space])[0]
        return Mapping.on(file.grid, file.space)


class Inverse(Space):
    comp: Annotated[Repeated["Part"], NotEmpty]


class Part(Choice):
    y_file: File | None = Field(None, alias="def")
    dartel: FromFlow | None = None
    sn2def: FromSn | None = None
    id: Space | None = None
    idbbvox: BoxAndVoxels | None = None
    inv: Inverse | None = None
    comp: Annotated[Repeated["Part"], NotEmpty] | None = None

    def mapping(self, context: Context) -> Mapping:
        if self.y_file:
            deformation = Deformation.load(split_volume_number(self.y_file)[0])
            source, target = frames_of(deformation)
            return Mapping(field_of(deformation, header_units=True), target.key, source.key)
        if self.sn2def:
            warp, space = read_sn(Path(self.sn2def.matname))
            grid = self.sn2def.grid(warp.grid)
            return Mapping(PositionField(warp.positions(grid), grid), space)
        if self.inv:
            forward = compose(self.inv.comp, context)
            return Mapping(
                forward.field.inverse(self.inv.mapping().field.grid),
                forward.position_space,
                forward.grid_space,
            )
        if self.dartel:
            return self.dartel.mapping(context)
        if self.id:
            return self.id.mapping()
        return Mapping.on(self.idbbvox.grid(), None) if self.idbbvox else compose(self.comp or [], context)


def compose(parts: list[Part], context: Context) -> Mapping:
    """The one deformation of a list. As in SPM, the last part gives the grid."""
    return reduce(Mapping.after, (part.mapping(context) for part in parts))


Inverse.model_rebuild()
