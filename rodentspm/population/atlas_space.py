"""A new atlas's space: its template, its tie to the species' space, and the tissue maps that it gains."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from rodentspm.images.grid import Grid, bounding_box, transform_field
from rodentspm.images.resampling import blur_to, resample, sample_at
from rodentspm.images.species import Species
from rodentspm.images.volume import Frame, Volume
from rodentspm.population.stereotaxic import register_to_space
from rodentspm.registration.field import PositionField
from rodentspm.registration.quality import Quality
from rodentspm.spaces.outer_classes import outer_classes
from rodentspm.spaces.template_set import TISSUES, TemplateSet

_FINEST, _MARGIN = 1 / 80, 0.06  # of the brain's size


@dataclass(frozen=True, eq=False)
class Tie:
    """An atlas's `template`, and where each voxel of the species' `space` lies in it."""

    template: TemplateSet
    space: TemplateSet
    field: PositionField
    quality: Quality

    @property
    def size(self) -> float:
        """The side (mm) of a cube with the brain's volume."""
        return self.template.mask.cube_side()

    @property
    def bregma(self) -> np.ndarray:
        """Where the species' bregma lies in the atlas."""
        return self.field.split[0][:3, 3]

    @property
    def turn(self) -> np.ndarray:
        """The rigid matrix from the species' space to the atlas's."""
        return self.field.rigid(self.space.mask.data)

    @property
    def midline(self) -> float:
        """The mean x of the mid-sagittal plane."""
        return float(
            self.field.positions[0][
                self.space.mask.data & (np.abs(self.field.grid.positions()[0]) < 0.01)
            ].mean()
        )

    def moved(self, matrix: np.ndarray) -> "Tie":
        """The same, with the atlas's coordinates changed by a rigid `matrix`."""
        template = as_template(
            self.template.image.moved(matrix),
            self.template.mask.moved(matrix),
            self.template.species,
            self.template.frame.label,
        )
        return replace(
            self,
            template=template,
            field=PositionField(transform_field(matrix, self.field.positions), self.field.grid),
        )

    def fields(self) -> tuple[PositionField, PositionField]:
        """From the species' space to the atlas's and back, coarser, each reaching well beyond the brain."""
        there, here = (
            grid.box(np.full(3, -8), np.add(grid.shape, 7)).with_voxel_size(2 * grid.spacing)
            for grid in (self.field.grid, self.template.image.grid)
        )
        return self.field.on(there, extend=True), self.field.inverse(here, extend=True)

    def tissues(self, back: PositionField) -> dict[str, Volume]:
        """The species' brain maps, carried over by `back` and fitted to this mask, and the outer ones."""
        mask, grid = self.template.mask.data, self.template.mask.grid
        positions = back.on(grid, extend=True).positions
        maps = np.array([sample_at(self.space.tissues[name], positions) for name in TISSUES])
        maps[0] += 1e-3  # what the species' brain does not reach is grey
        maps *= mask / maps.sum(axis=0)
        inner = {name: Volume(values, grid) for name, values in zip(TISSUES, maps, strict=True)}
        return inner | outer_classes(Volume(mask.astype(np.float32), grid))


def as_template(image: Volume, mask: Volume, species: Species | None, label: str) -> TemplateSet:
    """A brain on an upright grid around it, no finer than registration needs."""
    size, corners = mask.cube_side(), mask.grid.box(*bounding_box(mask.data)).corners()
    reach = np.array([corners.min(axis=0) - _MARGIN * size, corners.max(axis=0) + _MARGIN * size])
    grid = Grid.covering(reach, round(max(image.grid.spacing, _FINEST * size), 3))
    values, share = (
        resample(
            blur_to(Volume(np.nan_to_num(one.data.astype(np.float32)), one.grid), grid.spacing), grid
        ).data
        for one in (image, mask)
    )
    inside = ndimage.binary_fill_holes(share > 0.499)
    return TemplateSet(
        Frame(None, label),
        Volume(values * np.maximum(share, inside), grid),
        Volume(inside, grid),
        species,
        False,
    )


def tie_atlas(template: TemplateSet, space: TemplateSet) -> Tie:
    """Register an atlas's template, in any pose, to its species' space."""
    return Tie(template, space, *register_to_space(template, space))
