"""A space to normalise to: a template, its brain mask, and what else is known about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import Grid
from rodentspm.images.header_scale import BrainSize, guess_species_and_scale, measure_size, study_scale
from rodentspm.images.metadata import read_metadata
from rodentspm.images.reading import ImageFile, ImageLike, digest, open_image
from rodentspm.images.resampling import resample
from rodentspm.images.species import Species, find_species
from rodentspm.images.volume import Frame, Volume
from rodentspm.spaces.library import installed, read_installed
from rodentspm.support.errors import InputError, require_choice
from rodentspm.support.files import read_versioned_json
from rodentspm.support.notices import log

FORMAT_VERSION = 1
TISSUES = ("grey", "white", "csf")
NEAR_BREGMA = 0.15  # brain sizes: an origin this close to the estimate of bregma may well be bregma
_PAINT = (0.9, 0.65, 1.5)  # their brightness in a T2-weighted scan
_SIZE_RATIO = 1.7  # how much a brain's volume may differ from that of a template of no known species


@dataclass(frozen=True, eq=False)
class Route:
    """A way into a space through a lab's `own` template: where the space's voxels lie in it (3, X, Y, Z)."""

    own: "TemplateSet"
    positions: np.ndarray


@dataclass(frozen=True, eq=False)
class TemplateSet:
    """A template with its mask, on one grid in true millimetres, and its tissue maps, whose grid may be
    wider.

    `own_grid` says that results belong on that very grid, as for an image that the user gave. `caution` is
    what every result in this space should say. A set of tissue maps alone has no `anatomy`: its image is
    painted from them. `sharp_tissues` are one brain's, and not an average of many. An `own_average` is a
    lab's, of scans like those that will be registered to it. `bregma` is where that lies, if not at the
    origin.
    """

    frame: Frame
    image: Volume
    mask: Volume
    species: Species | None
    own_grid: bool
    tissues: dict[str, Volume] = field(default_factory=dict)
    caution: str | None = None
    anatomy: bool = True
    sharp_tissues: bool = False
    own_average: bool = False
    route: Route | None = None
    bregma: np.ndarray = field(default_factory=lambda: np.zeros(3))

    @property
    def target(self) -> "TemplateSet":
        """What scans are registered to: the lab's own template on the `route`, if there is one."""
        return self.route.own if self.route else self

    @property
    def from_bregma(self) -> bool:
        """Whether the coordinates of an installed space start at bregma."""
        return bool(np.linalg.norm(self.bregma) <= NEAR_BREGMA * self.mask.cube_side())

    @property
    def brain_classes(self) -> int:
        """How many of the tissue maps, from the first, are the brain's."""
        return min(len(TISSUES), len(self.tissues) - 1) if self.tissues else 0

    @property
    def brain_volume(self) -> tuple[float, float]:
        """The range of brain volumes (mm3) that may be normalised to it."""
        if self.route:  # a set of young or odd animals vouches for their size
            low, high = replace(self.route.own, species=None).brain_volume
            volume, usual = np.sqrt(low * high), self.route.own.brain_volume
            return usual if usual[0] <= volume <= usual[1] else (low, high)
        if self.species:
            return self.species.brain_volume
        volume = np.count_nonzero(self.mask.data) * self.mask.grid.voxel_volume
        return volume / _SIZE_RATIO, volume * _SIZE_RATIO

    def content(self) -> str:
        """A digest of all that decides where a scan lands."""
        route = [self.route.positions, self.route.own.image.data] if self.route else []
        return digest(self.image.data, self.image.grid.affine, *route)

    def scale_of(self, sizes: Sequence[BrainSize], given: float | None) -> float:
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


def read_space(key: str) -> dict[str, Any]:
    """The record of an installed space."""
    folders = installed("templates")
    if "#" in key and key not in folders:
        raise InputError(
            f"The space of the atlas {key.partition('#')[0]} was removed or replaced. Install it again."
        )
    require_choice("space", key, folders)
    return read_versioned_json(folders[key] / "space.json", FORMAT_VERSION)


def load_template_set(key: str) -> TemplateSet:
    """Load an installed template set by the key of its space."""
    record, folder = read_space(key), installed("templates")[key]

    def read(stem: str, dtype: type = np.float32) -> Volume:
        return read_installed(folder / f"{stem}.nii.gz", dtype)

    tissues = {tissue: read(tissue) for tissue in record["tissues"]}
    image, mask, caution = read("template"), read("mask", bool), record.get("caution")
    species = find_species(record["species"]).admitting(np.count_nonzero(mask.data) * mask.grid.voxel_volume)
    return TemplateSet(
        Frame(key, folder.name),
        image,
        mask,
        species,
        False,
        tissues,
        caution,
        sharp_tissues=True,
        bregma=np.array(record.get("bregma", (0.0, 0.0, 0.0))),
    )


def template_from_tissues(
    files: Sequence[ImageFile], species: Species | None, scale: float | None
) -> TemplateSet:
    """Take tissue maps as the template: grey matter first, the outermost class last.

    Where they add up to much less than one, the rest becomes a last class. `scale` is as for
    `template_from_image`.
    """
    first = files[0]
    maps = np.array(
        [resample(Volume(np.nan_to_num(file.values()), file.grid), first.grid).data for file in files]
    )
    if 95 < maps.sum(axis=0).max() < 105:
        log.info("The tissue maps in %s are taken as percentages.", first.path)
        maps /= 100
    if maps.min() < -0.01 or maps.max() > 1.1 or not maps[0].any():
        raise InputError(
            f"The tissue maps in {first.path or first.label} run from {maps.min():.3g} to {maps.max():.3g}. "
            "They must be probabilities, from 0 to 1, with grey matter first."
        )
    rest = (1 - maps.sum(axis=0)).clip(0)
    if np.mean(rest > 0.5) > 0.05 or len(maps) == 1:
        maps = np.concatenate([maps, rest[None]])
    count = min(len(TISSUES), len(maps) - 1)
    mask = maps[:count].sum(axis=0) > 0.5
    size = BrainSize(first.label, float(np.count_nonzero(mask) * first.grid.voxel_volume), (0.9, 1.1))
    species, own_scale = _species_and_scale(size, species, read_metadata(first.image).get("scale", scale))
    grid = first.grid.scaled(1 / own_scale)
    names = [*TISSUES[:count], *(f"class {n + 1}" for n in range(count, len(maps)))]
    image = Volume(np.tensordot(np.array(_PAINT[:count], np.float32), maps[:count], 1) * mask, grid)
    tissues = {name: Volume(values, grid) for name, values in zip(names, maps, strict=True)}
    return TemplateSet(
        first.frame(maps[0], own_scale), image, Volume(mask, grid), species, True, tissues, anatomy=False
    )


def _species_and_scale(
    size: BrainSize, species: Species | None, scale: float | None
) -> tuple[Species | None, float]:
    if species and scale is None:
        pups = (species.at_age(0).brain_volume[0], species.brain_volume[0])
        if size.stripped and not size.scales(species.brain_volume) and (fits := size.scales(pups)):
            log.warning(
                "%s has the size of a young %s's brain, and the scans are taken to have it too.",
                size.label,
                species.name,
            )
            return species.admitting(size.volume / fits[0] ** 3), fits[0]
        return species, study_scale([size], species.brain_volume, f"a {species.name}")
    return guess_species_and_scale([size], species, preferred=scale)


def template_from_image(image: ImageLike, species: Species | None, scale: float | None) -> TemplateSet:
    """Take one image as the template. `scale` is the scans', and is its own too unless only another fits."""
    file = open_image(image)
    values = file.values()
    species, own_scale = _species_and_scale(measure_size(file, values), species, scale)
    grid = file.grid.scaled(1 / own_scale)
    mask = Volume(find_foreground(values, file.label).mask, grid)
    return TemplateSet(file.frame(values, own_scale), Volume(values, grid), mask, species, own_grid=True)


def choose_template(species: str | None, template: ImageLike | None, scale: float | None) -> TemplateSet:
    """The user's template if she gave one, else the species' bundled set."""
    kind = None if species is None else find_species(species)
    if template is not None:
        return template_from_image(template, kind, scale)
    if kind is None:
        raise InputError("Say what to normalise to: give --species mouse or rat, or --template IMAGE.")
    return load_template_set(kind.name)
