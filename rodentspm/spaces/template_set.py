"""A space to normalise to: a template, its brain mask, and what else is known about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import Grid
from rodentspm.images.header_scale import BrainSize, guess_species_and_scale, measure_size, study_scale
from rodentspm.images.metadata import read_metadata
from rodentspm.images.reading import ImageFile, ImageLike, digest, open_image, with_repairs
from rodentspm.images.resampling import resample
from rodentspm.images.species import Species, find_species
from rodentspm.images.volume import Frame, Volume
from rodentspm.spaces.library import installed, read_installed
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, require_choice
from rodentspm.support.files import read_versioned_json
from rodentspm.support.notices import log

FORMAT_VERSION = 1
TISSUES = ("grey", "white", "csf")
WHITE = TISSUES.index("white")
CSF = TISSUES.index("csf")
NEAR_BREGMA = 0.15  # brain sizes: an origin this close to the estimate of bregma may well be bregma
_SIZE_RATIO = 1.7  # how much a brain's volume may differ from that of a template of no known species
_HALF_COVERED = 0.499  # just under a half: many voxels fall exactly halfway, where rounding must not decide

# The voxel sizes that a user may ask for, as voxels across a cube of the smallest brain's volume.
_MOST_VOXELS_ACROSS = 400  # finer voxels exhaust the memory
_FEWEST_VOXELS_ACROSS = 7  # coarser voxels suggest a size in header units, not in true millimetres

# For a template that is made from tissue maps.
_T2_BRIGHTNESS = (0.9, 0.65, 1.5)  # of the three `TISSUES` in a T2-weighted scan
_PERCENT_TOTAL = (95, 105)  # maps whose largest sum lies in this range are percentages
_PROBABILITY_RANGE = (-0.01, 1.1)  # allows for interpolation and rounding in the stored maps
_MOST_UNCLAIMED = 0.05  # share of the voxels that the maps may leave mostly empty, before a class is added
_BRAINS_IN_MAPS = (0.9, 1.1)  # how many brain volumes the brain's tissue maps may hold


@dataclass(frozen=True, eq=False)
class Route:
    """A way into a space through a lab's own template.

    Attributes
    ----------
    lab_set
        The lab's template set, to which scans are registered.
    positions
        Where each voxel of the space's template lies in the lab's template: (3, X, Y, Z), in mm.
    """

    lab_set: "TemplateSet"
    positions: np.ndarray


@dataclass(frozen=True, eq=False)
class TemplateSet:
    """A template with its brain mask and its tissue maps, in true millimetres.

    Attributes
    ----------
    frame
        The space that the template defines.
    image, mask
        The template and its brain mask, on one grid.
    species
        The species, with the sizes that suit this template, or None if it is not known.
    own_grid
        Whether results belong on the template's very grid, as for an image that the user gave.
    tissues
        The tissue maps by name, with the brain's classes first. Their grid may be wider than the template's.
    caution
        A warning that every result in this space should carry.
    anatomy
        Whether the image shows real anatomy. For a set of tissue maps alone, it is painted from them.
    sharp_tissues
        Whether the tissue maps are those of one brain, and not an average of many.
    own_average
        Whether the template is a lab's average of scans like those that will be registered to it.
    route
        The lab's template through which scans reach this space, if there is one.
    bregma
        Where bregma lies, in mm.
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
        """The set that scans are registered to: the lab's on the `route` if there is one, or else this."""
        return self.route.lab_set if self.route else self

    @property
    def from_bregma(self) -> bool:
        """Whether the coordinates of an installed space start at bregma."""
        return bool(np.linalg.norm(self.bregma) <= NEAR_BREGMA * self.mask.cube_side())

    @property
    def brain_classes(self) -> int:
        """The number of tissue maps, from the first, that are the brain's."""
        return min(len(TISSUES), len(self.tissues) - 1) if self.tissues else 0

    @property
    def brain_volume(self) -> tuple[float, float]:
        """The range of brain volumes (mm3) that may be normalised to this template."""
        if self.route:
            lab_set = self.route.lab_set
            low, high = replace(lab_set, species=None).brain_volume  # from its mask alone
            usual_low, usual_high = lab_set.brain_volume
            is_usual = usual_low <= np.sqrt(low * high) <= usual_high
            # A set that was made of young or odd animals vouches for their size.
            return (usual_low, usual_high) if is_usual else (low, high)
        if self.species:
            return self.species.brain_volume
        volume = _mask_volume(self.mask)
        return volume / _SIZE_RATIO, volume * _SIZE_RATIO

    def content(self) -> str:
        """Make a digest of all that decides where a scan lands in this space."""
        route = [self.route.positions, self.route.lab_set.image.data] if self.route else []
        return digest(self.image.data, self.image.grid.affine, *route)

    def scale_of(self, sizes: Sequence[BrainSize], given: float | None) -> float:
        """Find the header scale of scans that are to be normalised, and refuse those of the wrong size."""
        expected = f"a {self.species.name}" if self.species else f"the template {self.frame.label}"
        return study_scale(sizes, self.brain_volume, expected, given)

    def output_grid(self, scan_spacings: list[float], voxel_size: float | None = None) -> Grid:
        """Choose the grid of the results for scans of these voxel sizes, or of a given `voxel_size` (mm)."""
        grid = self.image.grid
        if voxel_size is None:
            if self.own_grid or not self.species:
                return grid
            voxel_size = self.species.analysis_voxel_size(scan_spacings)
        brain_size = np.cbrt(self.brain_volume[0])
        finest = brain_size / _MOST_VOXELS_ACROSS
        coarsest = brain_size / _FEWEST_VOXELS_ACROSS
        if not finest <= voxel_size <= coarsest:
            raise InputError(
                f"{argument('voxel_size')} must be {finest:.2g} to {coarsest:.2g} true millimetres here, "
                f"not {voxel_size:g}."
            )
        return Grid.covering(grid.corners(), voxel_size)

    def mask_on(self, grid: Grid) -> np.ndarray:
        """Put the brain mask on another grid."""
        return resample(Volume(self.mask.data.astype(np.float32), self.mask.grid), grid).data > _HALF_COVERED


def _mask_volume(mask: Volume) -> float:
    """Measure the volume of a mask in mm3."""
    return np.count_nonzero(mask.data) * mask.grid.voxel_volume


def read_space(key: str) -> dict[str, Any]:
    """Read the record of an installed space."""
    folders = installed("templates")
    if "#" in key and key not in folders:  # the space of a user's atlas has the key NAME#DIGEST
        raise InputError(
            f"The space of the atlas {key.partition('#')[0]} was removed or replaced. Install it again."
        )
    require_choice("space", key, folders)
    return read_versioned_json(folders[key] / "space.json", FORMAT_VERSION)


def load_template_set(key: str) -> TemplateSet:
    """Load an installed template set by the key of its space."""
    record = read_space(key)
    folder = installed("templates")[key]
    tissues = {name: read_installed(folder / f"{name}.nii.gz", np.float32) for name in record["tissues"]}
    image = read_installed(folder / "template.nii.gz", np.float32)
    mask = read_installed(folder / "mask.nii.gz", bool)
    return TemplateSet(
        Frame(key, folder.name),
        image,
        mask,
        species=find_species(record["species"]).fitted_to_volume(_mask_volume(mask)),
        own_grid=False,
        tissues=tissues,
        caution=record.get("caution"),
        sharp_tissues=True,
        bregma=np.array(record.get("bregma", (0.0, 0.0, 0.0))),
    )


@cache
def bundled_template(species: str) -> TemplateSet:
    """Load the bundled template set of a species, once for each process."""
    return load_template_set(species)


def choose_template(species: str | None, template: ImageLike | None, scale: float | None) -> TemplateSet:
    """Return the user's `template` if there is one, or else the bundled set of the `species`."""
    known_species = None if species is None else find_species(species)
    if template is not None:
        return template_from_image(template, known_species, scale)
    if known_species is None:
        raise InputError(
            f"Say what to normalise to: give {argument('species', 'mouse')} or rat, or "
            f"{argument('template', 'IMAGE')}."
        )
    return load_template_set(known_species.name)


def template_from_image(image: ImageLike, species: Species | None, scale: float | None) -> TemplateSet:
    """Take one image as the template, with its foreground as the brain mask.

    `scale` is the header scale of the scans. The template is given it too, unless only another scale fits.
    """
    file = open_image(image)
    file, values = with_repairs(file, file.values())
    species, template_scale = _find_species_and_scale(measure_size(file, values), species, scale)
    grid = file.grid.scaled(1 / template_scale)
    mask = Volume(find_foreground(values, file.label).mask, grid)
    return TemplateSet(file.frame(values, template_scale), Volume(values, grid), mask, species, own_grid=True)


def template_from_tissues(
    files: Sequence[ImageFile], species: Species | None, scale: float | None
) -> TemplateSet:
    """Take tissue maps as the template: grey matter first, the outermost class last.

    Where the maps add up to much less than one, the rest becomes a last class. `scale` is as for
    `template_from_image`.
    """
    first = files[0]
    maps = _with_outer_class(_read_probabilities(files))
    brain_classes = min(len(TISSUES), len(maps) - 1)
    mask = maps[:brain_classes].sum(axis=0) > 0.5

    size = BrainSize(first.label, float(np.count_nonzero(mask) * first.grid.voxel_volume), _BRAINS_IN_MAPS)
    noted_scale = read_metadata(first.image).get("scale", scale)
    species, template_scale = _find_species_and_scale(size, species, noted_scale)
    grid = first.grid.scaled(1 / template_scale)

    brightness = np.array(_T2_BRIGHTNESS[:brain_classes], np.float32)
    painted = np.tensordot(brightness, maps[:brain_classes], 1) * mask
    outer_names = [f"class {index + 1}" for index in range(brain_classes, len(maps))]
    names = [*TISSUES[:brain_classes], *outer_names]
    return TemplateSet(
        first.frame(maps[0], template_scale),
        Volume(painted, grid),
        Volume(mask, grid),
        species,
        own_grid=True,
        tissues={name: Volume(values, grid) for name, values in zip(names, maps, strict=True)},
        anatomy=False,
    )


def _read_probabilities(files: Sequence[ImageFile]) -> np.ndarray:
    """Read tissue maps (classes, X, Y, Z) on the grid of the first, as probabilities from 0 to 1."""
    first = files[0]
    maps = np.array(
        [resample(Volume(np.nan_to_num(file.values()), file.grid), first.grid).data for file in files]
    )
    if _PERCENT_TOTAL[0] < maps.sum(axis=0).max() < _PERCENT_TOTAL[1]:
        log.info("The tissue maps in %s are taken as percentages.", first.path)
        maps /= 100
    if maps.min() < _PROBABILITY_RANGE[0] or maps.max() > _PROBABILITY_RANGE[1] or not maps[0].any():
        raise InputError(
            f"The tissue maps in {first.path or first.label} run from {maps.min():.3g} to {maps.max():.3g}. "
            "They must be probabilities, from 0 to 1, with grey matter first."
        )
    return maps


def _with_outer_class(maps: np.ndarray) -> np.ndarray:
    """Add what the tissue maps leave unclaimed as a last class, if that is much or there is only one map."""
    unclaimed = (1 - maps.sum(axis=0)).clip(0)
    if np.mean(unclaimed > 0.5) > _MOST_UNCLAIMED or len(maps) == 1:
        return np.concatenate([maps, unclaimed[None]])
    return maps


def _find_species_and_scale(
    size: BrainSize, species: Species | None, scale: float | None
) -> tuple[Species | None, float]:
    """Find the species and the header scale of a user's template, from its size and what the user gave."""
    if not species or scale is not None:
        return guess_species_and_scale([size], species, preferred=scale)
    pup_volume = (species.at_age(0).brain_volume[0], species.brain_volume[0])
    pup_scales = size.scales(pup_volume)
    if size.stripped and pup_scales and not size.scales(species.brain_volume):
        log.warning(
            "%s has the size of a young %s's brain, and the scans are taken to have it too.",
            size.label,
            species.name,
        )
        return species.fitted_to_volume(size.volume / pup_scales[0] ** 3), pup_scales[0]
    return species, study_scale([size], species.brain_volume, f"a {species.name}")
