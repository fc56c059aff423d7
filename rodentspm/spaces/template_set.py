"""A space to normalise to: a template, its brain mask, and what else is known about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import Grid
from rodentspm.images.header_scale import Size, guess_species_and_scale, measure, study_scale
from rodentspm.images.reading import ImageLike, open_image
from rodentspm.images.resampling import resample
from rodentspm.images.species import Species, find_species
from rodentspm.images.volume import Frame, Volume
from rodentspm.spaces.library import installed
from rodentspm.support.errors import InputError, require_choice
from rodentspm.support.files import read_versioned_json

FORMAT_VERSION = 1
_SIZE_RATIO = 1.7  # how much a brain's volume may differ from that of a template of no known species


@dataclass(frozen=True, eq=False)
class TemplateSet:
    """A template with its mask and tissue maps, on one grid in true millimetres.

    `own_grid` says that results belong on that very grid, as for an image that the user gave.
    """

    frame: Frame
    image: Volume
    mask: Volume
    species: Species | None
    own_grid: bool
    tissues: dict[str, Volume] = field(default_factory=dict)

    @property
    def brain_volume(self) -> tuple[float, float]:
        """The range of brain volumes (mm3) that may be normalised to it."""
        if self.species:
            return self.species.brain_volume
        volume = np.count_nonzero(self.mask.data) * self.mask.grid.voxel_volume
        return volume / _SIZE_RATIO, volume * _SIZE_RATIO

    def scale_of(self, sizes: Sequence[Size], given: float | None) -> float:
        """The header scale of scans that are to be normalised to it. Refuses those of the wrong size."""
        expected = f"a {self.species.name}" if self.species else f"the template {self.frame.label}"
        return study_scale(sizes, self.brain_volume, expected, given)

    def output_grid(self, scan_spacings: list[float], voxel_size: float | None = None) -> Grid:
        """The grid for scans of these voxel sizes, unless `voxel_size` (mm) overrides it."""
        grid = self.image.grid
        if voxel_size is None:
            if self.own_grid or not self.species:
                return grid
            voxel_size = self.species.analysis_voxel_size(scan_spacings)
        size = np.cbrt(self.brain_volume[0])
        if not size / 400 <= voxel_size <= size / 7:
            allowed = f"{size / 400:.2g} to {size / 7:.2g}"
            raise InputError(f"--voxel-size must be {allowed} true millimetres here, not {voxel_size:g}.")
        return Grid.covering(grid.corners(), voxel_size)

    def mask_on(self, grid: Grid) -> np.ndarray:
        """The brain mask on another grid."""
        # Many voxels fall exactly halfway, where rounding must not decide.
        return resample(Volume(self.mask.data.astype(np.float32), self.mask.grid), grid).data > 0.499


def load_template_set(name: str) -> TemplateSet:
    """Load an installed template set by the name of its space."""
    folders = installed("templates")
    require_choice("space", name, folders)
    record = read_versioned_json(folders[name] / "space.json", FORMAT_VERSION)

    def read(stem: str, dtype: type = np.float32) -> Volume:
        return open_image(folders[name] / f"{stem}.nii.gz").volume(dtype=dtype)

    tissues = {tissue: read(tissue) for tissue in record["tissues"]}
    species = find_species(record["species"])
    return TemplateSet(Frame(name, name), read("template"), read("mask", bool), species, False, tissues)


def template_from_image(image: ImageLike, species: Species | None, scale: float | None) -> TemplateSet:
    """Take one image as the template. `scale` is the scans', and is its own too unless only another fits."""
    file = open_image(image)
    values = file.values()
    size = measure(file, values)
    if species and scale is None:
        own_scale = study_scale([size], species.brain_volume, f"a {species.name}")
    else:
        species, own_scale = guess_species_and_scale([size], species, preferred=scale)
    grid = file.grid.scaled(1 / own_scale)
    mask = Volume(find_foreground(values, file.label).mask, grid)
    return TemplateSet(file.frame(values, own_scale), Volume(values, grid), mask, species, own_grid=True)


def choose_template(species: str | None, template: ImageLike | None, scale: float | None) -> TemplateSet:
    """The user's template if she gave one, else the species' bundled set."""
    kind = None if species is None else find_species(species)
    if template is not None:
        return template_from_image(template, kind, scale)
    if kind is None:
        raise InputError("Say what to normalise to: give --species mouse, or --template IMAGE.")
    if kind.name not in installed("templates"):
        raise InputError(f"No template is bundled for the {kind.name}. Give one with --template IMAGE.")
    return load_template_set(kind.name)
