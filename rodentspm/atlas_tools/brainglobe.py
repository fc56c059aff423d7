"""Installing an atlas from BrainGlobe (Claudi et al. 2020)."""

import json
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rodentspm.atlas_tools.install import install_labels, named_tree, template_brain
from rodentspm.images.grid import Grid
from rodentspm.images.resampling import average_over_blocks
from rodentspm.images.species import Species, find_species
from rodentspm.images.volume import Volume
from rodentspm.spaces.atlas import Atlas
from rodentspm.spaces.label_images import cropped_to_labels, distinct_ids
from rodentspm.spaces.library import require_free_name
from rodentspm.spaces.lookup_tables import regions_from_structures
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike
from rodentspm.support.notices import collected_warnings, log

# BrainGlobe names the side at which each axis starts: its world axis, and the direction in which it runs.
_AXES = {"l": (0, 1), "r": (0, -1), "p": (1, 1), "a": (1, -1), "i": (2, 1), "s": (2, -1)}
_SPECIES_PATTERNS = {"mouse": r"\bmus\b|mouse", "rat": r"rattus|\brat\b"}
_OTHER_SPECIES = "lemur|mole"  # a mouse lemur is no mouse, and a mole rat no rat


class _BrainGlobeAtlas(NamedTuple):
    """An atlas as BrainGlobe stores it. The `annotation` is its label image, the `reference` its template."""

    species: Species
    metadata: dict[str, Any]
    structures: list
    annotation: np.ndarray
    reference: np.ndarray


def install_atlas(
    source: PathLike, *, name: str | None = None, folder: PathLike | None = None, overwrite: bool = False
) -> Atlas:
    """Install a BrainGlobe atlas of a mouse or a rat, of any age.

    The atlas is registered to its species' space, from which its bregma is estimated.

    Parameters
    ----------
    source
        The atlas's name in BrainGlobe, such as "whs_sd_rat_39um". That needs the extra `brainglobe`, and
        the atlas is downloaded unless BrainGlobe has it already. Or the folder of an atlas in BrainGlobe's
        older layout, with an annotation.tiff.
    name
        The name that `atlas=` will take. By default it is BrainGlobe's.
    folder
        Where BrainGlobe keeps its atlases, if not in its usual place.
    overwrite
        Replace an installed atlas of that name.

    Returns
    -------
    Atlas
        The installed atlas.

    References
    ----------
    BrainGlobe's atlas API is described by Claudi et al. (2020). Cite the atlas's own authors too.

    Examples
    --------
    >>> import rodentspm
    >>> waxholm = rodentspm.install_atlas("whs_sd_rat_39um", name="waxholm")  # doctest: +SKIP

    A folder in the older layout needs no download. This one holds a simulated brain with one label.

    >>> import json, pathlib, tifffile
    >>> from rodentspm.simulation.mice import MouseSimulator
    >>> brain = MouseSimulator(seed=0, voxel_size=0.4).scan().image.get_fdata()
    >>> source = pathlib.Path("lab_mouse")
    >>> source.mkdir()
    >>> _ = tifffile.imwrite(source / "reference.tiff", brain)
    >>> _ = tifffile.imwrite(source / "annotation.tiff", (brain > 0).astype("uint8"))
    >>> metadata = {"species": "Mus musculus", "orientation": "lpi", "resolution": [400, 400, 400]}
    >>> structures = [{"id": 1, "acronym": "Br", "name": "Brain", "structure_id_path": [1]}]
    >>> _ = (source / "metadata.json").write_text(json.dumps(metadata))
    >>> _ = (source / "structures.json").write_text(json.dumps(structures))
    >>> atlas = rodentspm.install_atlas(source)
    >>> atlas.name, atlas.where(-2, 0.5, -3.2).region
    ('lab_mouse', 'Brain')
    """
    is_folder = Path(source, "annotation.tiff").exists()
    if not name:
        name = Path(source).resolve().name if is_folder else str(source)
    require_free_name(name, overwrite)
    with collected_warnings() as warnings:
        stored = _read_atlas(source, folder, is_folder)
        affine = _affine_of(stored.metadata)
        labels = cropped_to_labels(Volume(stored.annotation, Grid(stored.annotation.shape, affine)))
        regions = regions_from_structures(stored.structures)
        tree = named_tree(distinct_ids(labels.data), regions, str(source), "its list of structures")

        # A developmental atlas vouches for the size of its own brain.
        species = stored.species.fitted_to_volume(np.count_nonzero(labels.data) * labels.grid.voxel_volume)
        reference = Volume(stored.reference, Grid(stored.reference.shape, affine))
        brain = template_brain(average_over_blocks(reference), labels, species, str(source))

        title = stored.metadata.get("name", source)
        citation = stored.metadata.get("citation", "its authors")
        description = f"{title}, from BrainGlobe. Cite {citation}"
        log.info("%s, and keep to its terms.", description)
        return install_labels(name, brain, labels, tree, description, warnings, bregma="estimate")


def _read_atlas(source: PathLike, library_folder: PathLike | None, is_folder: bool) -> _BrainGlobeAtlas:
    """Read an atlas from a folder or through BrainGlobe's library, and turn any fault into an InputError."""
    try:
        with redirect_stdout(sys.stderr):  # the library prints its progress
            return _from_folder(Path(source)) if is_folder else _from_library(str(source), library_folder)
    except InputError:
        raise
    except Exception as error:  # the library passes on those of its network and file layers
        raise InputError(
            f"Cannot get the BrainGlobe atlas {source} ({error}). Check its name with 'brainglobe list', "
            "and the network."
        ) from error


def _from_library(name: str, folder: PathLike | None) -> _BrainGlobeAtlas:
    """Get an atlas through BrainGlobe's library, which downloads it unless `folder` has it."""
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError(
            f"{name} is neither the name of a BrainGlobe atlas nor a folder with an annotation.tiff."
        )
    try:
        from brainglobe_atlasapi import BrainGlobeAtlas
    except ImportError as error:
        raise InputError(
            "BrainGlobe's library is not installed. Run: pip install 'brainglobe-atlasapi>=3'"
        ) from error
    atlas = BrainGlobeAtlas(name, brainglobe_dir=folder, check_latest=False)
    metadata = {**atlas.metadata, "orientation": atlas.orientation}
    return _BrainGlobeAtlas(
        species=_species_of(metadata, name),
        metadata=metadata,
        structures=atlas.structures_list,
        annotation=atlas.annotation,
        reference=atlas.template,
    )


def _from_folder(folder: Path) -> _BrainGlobeAtlas:
    """Read an atlas in BrainGlobe's older layout."""
    import tifffile

    metadata = json.loads((folder / "metadata.json").read_bytes())
    structures = json.loads((folder / "structures.json").read_bytes())
    return _BrainGlobeAtlas(
        species=_species_of(metadata, str(folder)),
        metadata=metadata,
        structures=structures,
        annotation=tifffile.imread(folder / "annotation.tiff"),
        reference=tifffile.imread(folder / "reference.tiff"),
    )


def _species_of(metadata: dict[str, Any], source: str) -> Species:
    """Find the species that an atlas's metadata names, and refuse any but a mouse or a rat."""
    stated = metadata["species"]
    if not re.search(_OTHER_SPECIES, stated, re.IGNORECASE):
        for name, pattern in _SPECIES_PATTERNS.items():
            if re.search(pattern, stated, re.IGNORECASE):
                return find_species(name)
    raise InputError(f"{source} is an atlas of {stated}. Choose one of a mouse or a rat.")


def _affine_of(metadata: dict[str, Any]) -> np.ndarray:
    """Make the matrix from an atlas's voxels to mm, with the origin at its first voxel."""
    affine = np.diag([0.0, 0, 0, 1])
    axes = zip(metadata["orientation"], metadata["resolution"], strict=True)
    for voxel_axis, (starting_side, microns) in enumerate(axes):
        world_axis, direction = _AXES[starting_side]
        affine[world_axis, voxel_axis] = direction * microns / 1000
    return affine
