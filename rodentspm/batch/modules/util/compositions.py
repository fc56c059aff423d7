"""The `comp` list of spm.util.defs: deformations from files, and their inverses and compositions."""

from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from rodentspm.batch.context import Context
from rodentspm.batch.fields import File, Menu, NotEmpty, OptionalFile, Repeated
from rodentspm.batch.modules.dartel.apply_flows import register_template_to_space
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
class SpaceMapping:
    """A deformation in header units, with the names of the two spaces that it joins.

    Attributes
    ----------
    field
        A position for each voxel of a grid.
    grid_space, position_space
        The names of the spaces in which the grid and the positions lie, or None where a name is not known.
    is_identity
        Whether each voxel maps to itself. An identity holds beyond its grid too, and lies in whatever space
        it is joined to.
    """

    field: PositionField
    grid_space: str | None = None
    position_space: str | None = None
    is_identity: bool = False

    @classmethod
    def identity(cls, grid: Grid, space: str | None) -> "SpaceMapping":
        """Make the mapping that takes each voxel of a grid to its own position."""
        return cls(PositionField(grid.positions(), grid), space, space, is_identity=True)

    def compose(self, later: "SpaceMapping") -> "SpaceMapping":
        """Read this mapping at the positions of `later`, the next in the list, to get one on later's grid."""
        spaces_are_known = self.grid_space is not None and later.position_space is not None
        if spaces_are_known and self.grid_space != later.position_space:
            raise InputError(
                f"A deformation to '{self.grid_space}' is followed by one from '{later.position_space}'. "
                "Check their order."
            )
        positions = self.field.at(later.field.positions, extend=self.is_identity)
        if np.isnan(positions).all():
            raise InputError(
                "Two deformations in comp do not overlap. Check their order and their header scales."
            )
        return SpaceMapping(
            PositionField(positions, later.field.grid),
            grid_space=self.grid_space if later.is_identity else later.grid_space,
            position_space=self.position_space,
            is_identity=self.is_identity and later.is_identity,
        )


class FromFlow(Fields):
    """A DARTEL flow field. With a `template`, the deformation goes on to the species' space, or from it."""

    flowfield: File
    times: Annotated[tuple[int, ...], Menu({(1, 0): "backward", (0, 1): "forward"})] = (1, 0)
    K: Squarings = 6
    template: OptionalFile = None

    def mapping(self, context: Context) -> SpaceMapping:
        """Integrate the flow field into a deformation."""
        flow = Flow.load(self.flowfield)
        is_backward = self.times == (1, 0)
        flow_mapping = SpaceMapping(flow.backward(self.K) if is_backward else flow.forward(self.K))
        if not self.template:
            return flow_mapping
        space_field, space = register_template_to_space(self.template, flow.grid, None, None, context)
        if is_backward:
            return flow_mapping.compose(SpaceMapping(space_field, grid_space=space))
        to_space = SpaceMapping(space_field.inverse(flow.grid, extend=True), position_space=space)
        return to_space.compose(flow_mapping)


class BoxAndVoxels(Fields):
    """A bounding box and voxel sizes, in header units."""

    vox: VoxelSizes | None = None
    bb: Box | None = None

    def grid(self, template: Grid | None = None) -> Grid:
        """Make the grid. What is not given is taken from `template`, so without one all must be given."""
        if template is None:
            if self.bb is None or self.vox is None or np.isnan(self.bb).any() or np.isnan(self.vox).any():
                raise InputError("idbbvox needs numbers for both bb and vox.")
            voxel_size = float(np.abs(self.vox).min()) or 1  # box_grid refuses a size of 0, and says why
            template = Grid.covering(self.bb, voxel_size)
        return box_grid(template, self.bb, self.vox)


class FromSn(BoxAndVoxels):
    """The warp in an _sn.mat file of Old Normalise, on a grid of choice."""

    matname: File

    def mapping(self) -> SpaceMapping:
        """Evaluate the warp at each voxel of the grid."""
        warp, space = read_sn(Path(self.matname))
        grid = self.grid(warp.grid)
        return SpaceMapping(PositionField(warp.positions(grid), grid), grid_space=space)


class Identity(Fields):
    """The identity on the grid of the image `space`."""

    space: File

    def mapping(self) -> SpaceMapping:
        """Make the identity, which takes the name of the image's space."""
        file = open_volumes([self.space])[0]
        return SpaceMapping.identity(file.grid, file.space)


class Inverse(Fields):
    """The inverse of a composition, on the grid of the image `space`."""

    space: File
    comp: Annotated[Repeated["Component"], NotEmpty]

    def mapping(self, context: Context) -> SpaceMapping:
        """Compose the list, and invert the result."""
        forward = compose(self.comp, context)
        grid = open_volumes([self.space])[0].grid
        return SpaceMapping(
            forward.field.inverse(grid), grid_space=forward.position_space, position_space=forward.grid_space
        )


class Component(Choice):
    """One deformation in a `comp` list."""

    y_file: File | None = Field(None, alias="def")
    dartel: FromFlow | None = None
    sn2def: FromSn | None = None
    id: Identity | None = None
    idbbvox: BoxAndVoxels | None = None
    inv: Inverse | None = None
    comp: Annotated[Repeated["Component"], NotEmpty] | None = None

    @property
    def files(self) -> list[str]:
        """The files that hold the deformation, in the order of the list. An identity has none."""
        if self.y_file:
            return [self.y_file]
        if self.dartel:
            return [self.dartel.flowfield]
        if self.sn2def:
            return [self.sn2def.matname]
        parts = self.inv.comp if self.inv else self.comp or []
        return [file for part in parts for file in part.files]

    def mapping(self, context: Context) -> SpaceMapping:
        """Read or make the deformation that is chosen."""
        if self.y_file:
            return _read_y_file(self.y_file)
        if self.dartel:
            return self.dartel.mapping(context)
        if self.sn2def:
            return self.sn2def.mapping()
        if self.id:
            return self.id.mapping()
        if self.idbbvox:
            return SpaceMapping.identity(self.idbbvox.grid(), None)
        if self.inv:
            return self.inv.mapping(context)
        return compose(self.comp or [], context)


def compose(components: list[Component], context: Context) -> SpaceMapping:
    """Compose a list of deformations into one. As in SPM, the last in the list gives the grid."""
    return reduce(SpaceMapping.compose, (component.mapping(context) for component in components))


def _read_y_file(path: str) -> SpaceMapping:
    """Read the deformation in a y_ file, whose path may end in a volume number."""
    deformation = Deformation.load(split_volume_number(path)[0])
    source, target = frames_of(deformation)
    field = field_of(deformation, header_units=True)
    return SpaceMapping(field, grid_space=target.key, position_space=source.key)


Inverse.model_rebuild()  # its list of components could not be resolved before Component was defined
