"""Installing an atlas from BrainGlobe (Claudi et al. 2020)."""

import json
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.atlas_tools.install import brain_under, install_labels, named_tree
from rodentspm.images.grid import Grid
from rodentspm.images.resampling import coarsened
from rodentspm.images.species import Species, find_species
from rodentspm.images.volume import Volume
from rodentspm.spaces.atlas import Atlas
from rodentspm.spaces.label_images import cropped_to_labels, ids_in
from rodentspm.spaces.library import require_free_name
from rodentspm.spaces.lookup_tables import regions_from_structures
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike
from rodentspm.support.notices import collected_warnings, log

# BrainGlobe names the side at which each axis starts: its world axis, and the direction in which it runs.
_AXES = {"l": (0, 1), "r": (0, -1), "p": (1, 1), "a": (1, -1), "i": (2, 1), "s": (2, -1)}
_SPECIES = {"mouse": r"\bmus\b|mouse", "rat": r"rattus|\brat\b"}


def install_atlas(
    source: PathLike, *, name: str | None = None, folder: PathLike | None = None, overwrite: bool = False
) -> Atlas:
    """Install a BrainGlobe atlas of a mouse or a rat, of any age. Its bregma is estimated.

    Parameters
    ----------
    source
        Its name there, such as "whs_sd_rat_39um", which needs the extra `brainglobe` and is downloaded
        unless BrainGlobe has it. Or the folder of one in the older layout, with an annotation.tiff.
    name
        What `atlas=` will take. By default, BrainGlobe's.
    folder
        Where BrainGlobe keeps its atlases, if not in its usual place.
    overwrite
        Replace an atlas of that name.
    """
    older = Path(source, "annotation.tiff").exists()
    name = name or (Path(source).resolve().name if older else str(source))
    require_free_name(name, overwrite)
    with collected_warnings() as warnings:
        try:
            with redirect_stdout(sys.stderr):
                kind, facts, structures, annotation, reference = (
                    _from_folder(Path(source)) if older else _from_library(str(source), folder)
                )
        except InputError:
            raise
        except Exception as error:  # the library passes on those of its network and file layers
            raise InputError(
                f"Cannot get the BrainGlobe atlas {source} ({error}). Check its name with 'brainglobe "
                "list', and the network."
            ) from error
        affine = np.diag([0.0, 0, 0, 1])
        for index, (side, microns) in enumerate(zip(facts["orientation"], facts["resolution"], strict=True)):
            affine[_AXES[side][0], index] = _AXES[side][1] * microns / 1000
        labels = cropped_to_labels(Volume(annotation, Grid(annotation.shape, affine)))
        tree = named_tree(
            ids_in(labels.data), regions_from_structures(structures), str(source), "its list of structures"
        )
        kind = kind.admitting(np.count_nonzero(labels.data) * labels.grid.voxel_volume)
        brain = brain_under(
            coarsened(Volume(reference, Grid(reference.shape, affine))), labels, kind, str(source)
        )
        description = (
            f"{facts.get('name', source)}, from BrainGlobe. Cite {facts.get('citation', 'its authors')}"
        )
        log.info("%s, and keep to its terms.", description)
        return install_labels(name, brain, labels, tree, description, warnings, "estimate")


def _from_library(
    name: str, folder: PathLike | None
) -> tuple[Species, dict[str, Any], list, np.ndarray, np.ndarray]:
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
    facts = {**atlas.metadata, "orientation": atlas.orientation}
    return _species_of(facts, name), facts, atlas.structures_list, atlas.annotation, atlas.template


def _from_folder(folder: Path) -> tuple[Species, dict[str, Any], list, np.ndarray, np.ndarray]:
    import tifffile

    facts, structures = (
        json.loads((folder / f"{stem}.json").read_bytes()) for stem in ("metadata", "structures")
    )
    return (
        _species_of(facts, str(folder)),
        facts,
        structures,
        tifffile.imread(folder / "annotation.tiff"),
        tifffile.imread(folder / "reference.tiff"),
    )


def _species_of(facts: dict[str, Any], source: str) -> Species:
    for name, pattern in _SPECIES.items():
        if re.search(pattern, facts["species"], re.IGNORECASE) and not re.search(
            "lemur|mole", facts["species"], re.IGNORECASE
        ):
            return find_species(name)
    raise InputError(f"{source} is an atlas of {facts['species']}. Choose one of a mouse or a rat.")
