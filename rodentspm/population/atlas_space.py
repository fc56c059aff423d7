"""A new atlas's space: its template, its registration to the species' space, and its tissue maps."""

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

_FINEST_SPACING = 1 / 80  # brain sizes: a little finer than the registration's finest level
_MARGIN = 0.06  # brain sizes of background around a template's brain
_FIELD_MARGIN = 8  # voxels by which a stored deformation reaches beyond its template's grid
_ON_MIDLINE = 0.01  # mm: picks the one plane of the species' voxels that lies at x = 0
_TRACE_OF_GREY = 1e-3  # a probability: what the species' brain does not reach becomes grey matter
_INSIDE_MASK = 0.499  # just under a half, so that a voxel that is half brain counts despite rounding


@dataclass(frozen=True, eq=False)
class AtlasRegistration:
    """An atlas's template, registered to the bundled space of its species.

    Attributes
    ----------
    template
        The atlas's template.
    species_space
        The bundled template of the species.
    field
        Where each voxel of the species' space lies in the atlas.
    quality
        How well the two templates match.
    """

    template: TemplateSet
    species_space: TemplateSet
    field: PositionField
    quality: Quality

    @property
    def brain_size(self) -> float:
        """The side (mm) of a cube with the volume of the atlas's brain."""
        return self.template.mask.cube_side()

    @property
    def bregma(self) -> np.ndarray:
        """The position (mm) of the species' bregma in the atlas."""
        affine = self.field.split[0]
        return affine[:3, 3]

    @property
    def rigid_matrix(self) -> np.ndarray:
        """The rigid matrix from the species' space to the atlas's."""
        return self.field.rigid(self.species_space.mask.data)

    @property
    def midline(self) -> float:
        """The mean x (mm) of the mid-sagittal plane in the atlas."""
        on_midline = np.abs(self.field.grid.positions()[0]) < _ON_MIDLINE
        x_in_atlas = self.field.positions[0]
        return float(x_in_atlas[self.species_space.mask.data & on_midline].mean())

    def moved(self, matrix: np.ndarray) -> "AtlasRegistration":
        """Return this registration with the atlas's coordinates changed by a rigid `matrix`."""
        template = as_template(
            self.template.image.moved(matrix),
            self.template.mask.moved(matrix),
            self.template.species,
            self.template.frame.label,
        )
        field = PositionField(transform_field(matrix, self.field.positions), self.field.grid)
        return replace(self, template=template, field=field)

    def fields_to_store(self) -> tuple[PositionField, PositionField]:
        """Return the position fields from the species' space to the atlas's, and back.

        Both are coarser than their templates, and reach well beyond the brain.
        """
        species_to_atlas = self.field.on(_wide_coarse_grid(self.field.grid), extend=True)
        atlas_to_species = self.field.inverse(_wide_coarse_grid(self.template.image.grid), extend=True)
        return species_to_atlas, atlas_to_species

    def tissue_maps(self, atlas_to_species: PositionField) -> dict[str, Volume]:
        """Make the atlas's six tissue maps, by name.

        The brain's three are the species' maps, warped by `atlas_to_species` and scaled to fill the atlas's
        mask. The outer three come from the shape of that mask.
        """
        mask = self.template.mask
        positions = atlas_to_species.on(mask.grid, extend=True).positions
        maps = np.array([sample_at(self.species_space.tissues[name], positions) for name in TISSUES])
        maps[0] += _TRACE_OF_GREY
        maps *= mask.data / maps.sum(axis=0)
        brain_classes = {name: Volume(values, mask.grid) for name, values in zip(TISSUES, maps, strict=True)}
        return brain_classes | outer_classes(Volume(mask.data.astype(np.float32), mask.grid))


def register_atlas(template: TemplateSet, species_space: TemplateSet) -> AtlasRegistration:
    """Register an atlas's template, in any pose, to the space of its species."""
    field, quality = register_to_space(template, species_space)
    return AtlasRegistration(template, species_space, field, quality)


def as_template(image: Volume, mask: Volume, species: Species | None, label: str) -> TemplateSet:
    """Resample a brain and its mask to an upright grid around them, no finer than registration needs.

    `label` names the new template in messages.
    """
    brain_size = mask.cube_side()
    corners = mask.grid.box(*bounding_box(mask.data)).corners()
    low, high = corners.min(axis=0) - _MARGIN * brain_size, corners.max(axis=0) + _MARGIN * brain_size
    spacing = round(max(image.grid.spacing, _FINEST_SPACING * brain_size), 3)
    grid = Grid.covering(np.array([low, high]), spacing)

    values = _averaged_onto(image, grid)
    brain_share = _averaged_onto(mask, grid)
    inside = ndimage.binary_fill_holes(brain_share > _INSIDE_MASK)
    brain = Volume(values * np.maximum(brain_share, inside), grid)
    return TemplateSet(Frame(None, label), brain, Volume(inside, grid), species, own_grid=False)


def _averaged_onto(volume: Volume, grid: Grid) -> np.ndarray:
    """Resample a volume to `grid`, averaging finer voxels and taking NaN as 0."""
    blurred = blur_to(Volume(np.nan_to_num(volume.data.astype(np.float32)), volume.grid), grid.spacing)
    return resample(blurred, grid).data


def _wide_coarse_grid(grid: Grid) -> Grid:
    """Widen a grid on every side, and double its voxel size."""
    wide = grid.box(np.full(3, -_FIELD_MARGIN), np.add(grid.shape, _FIELD_MARGIN - 1))
    return wide.with_voxel_size(2 * grid.spacing)
