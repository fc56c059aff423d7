"""The animals that an atlas is built from: read, checked, and placed rigidly in one coordinate system."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np

from rodentspm.atlas_tools.install import named_tree, unnamed_regions
from rodentspm.atlas_tools.labelled_scans import labels_in_mm, open_labels
from rodentspm.atlas_tools.landmark_table import choose_system, landmark_poses, read_landmarks
from rodentspm.atlas_tools.sides import check_animals_labels
from rodentspm.images.grid import transform_points
from rodentspm.images.reading import ImageLike
from rodentspm.images.resampling import resample
from rodentspm.images.species import Species
from rodentspm.images.volume import Volume
from rodentspm.population.labelled import LabelledAnimal
from rodentspm.population.landmarks import poses_from_point_sets, require_not_collinear
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.brain_registration import prepare_template
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.rigid import rigid_part
from rodentspm.segmentation.segmenter import Segmenter
from rodentspm.spaces.hierarchy import as_tree
from rodentspm.spaces.label_images import distinct_ids, label_indices, sizes_and_centres
from rodentspm.spaces.lookup_tables import read_lookup_table
from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.spaces.template_set import TemplateSet, bundled_template
from rodentspm.spatial.extraction import extract
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.spatial.inputs.heads import locate_brains
from rodentspm.spatial.inputs.scans import Scan, open_scans, read_scans, require_distinct
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike

_LEAST_ON_BRAIN = 0.7  # of the labelled voxels: with fewer on its brain, the labels are another scan's


@dataclass(frozen=True, eq=False)
class LabelledStudy:
    """Labelled animals in one coordinate system.

    Attributes
    ----------
    animals
        Each animal's brain and label numbers, moved rigidly into that system.
    ids
        The id that each label number stands for, with the background first.
    tree
        The regions that have those ids.
    guiding_labels
        For each label number, whether every animal has it on its proper side, so that it may drive a warp.
    origin
        The system's origin, in words.
    species
        The species, with a range of brain volumes that admits these animals.
    species_space
        The bundled template of the species.
    scan_spacings
        Each scan's voxel size, in true mm.
    """

    animals: list[LabelledAnimal]
    ids: np.ndarray
    tree: RegionTree
    guiding_labels: np.ndarray
    origin: str
    species: Species | None
    species_space: TemplateSet
    scan_spacings: list[float]


def read_labelled_study(
    images: Iterable[ImageLike],
    labels: Sequence[ImageLike],
    *,
    species: str,
    name: str,
    table: PathLike | None,
    landmarks: PathLike | None,
    system: str | None,
    age: float | None,
    scale: float | None,
) -> LabelledStudy:
    """Read scans and their labels, and place them in one coordinate system.

    See `build_atlas` for the arguments.
    """
    files = open_scans(images)
    label_files = open_labels(labels, files)
    scans = read_scans(files)
    _require_several_animals(scans)
    regions = read_lookup_table(Path(table)) if table else []
    points = read_landmarks(Path(landmarks), scans) if landmarks else None
    coordinate_system = choose_system(points, system) if points else None

    target = open_template(species, None, scale, age=age)
    scans, scale = locate_brains(scans, target, scale)
    species_space = bundled_template(str(target.frame.key))
    names = [scan.name for scan in scans]

    label_images = [labels_in_mm(file, scale, regions) for file in label_files]
    ids = reduce(np.union1d, (distinct_ids(image.data).astype(np.int64) for image in label_images))
    tree = _name_labels(ids, regions, table, name)

    brains = [_prepare(scan, scale, species_space) for scan in scans]
    brain_size = float(np.mean([brain.size for brain in brains]))
    rough_poses = _rough_poses(brains, species_space)
    centres, is_reliable = _mend_labels(label_images, ids, tree, rough_poses, names, brain_size)

    if points:
        poses = landmark_poses(points, coordinate_system, brains, rough_poses, names, scale)
    else:
        description = "The centres of the labels that every animal has"
        require_not_collinear(centres[0][is_reliable], description, f"Give {argument('landmarks')}.")
        poses = poses_from_point_sets(centres[:, is_reliable], rough_poses)
    animals = [
        _place_animal(animal_name, brain, label_image, pose, ids)
        for animal_name, brain, label_image, pose in zip(names, brains, label_images, poses, strict=True)
    ]
    estimated_origin = "bregma, as estimated from the species' space"
    return LabelledStudy(
        animals=animals,
        ids=ids,
        tree=tree,
        guiding_labels=np.r_[False, is_reliable],
        origin=coordinate_system.description if coordinate_system else estimated_origin,
        species=species_space.species.fitted_to_volume(brain_size**3) if species_space.species else None,
        species_space=species_space,
        scan_spacings=[file.grid.spacing / scale for file in files],
    )


def _require_several_animals(scans: Sequence[Scan]) -> None:
    if len(scans) < 2:
        raise InputError("An atlas is built of at least two animals. For one, use 'rodentspm atlas import'.")
    digests = [scan.digest for scan in scans]
    require_distinct(digests, [scan.file.label for scan in scans], "hold the very same image")


def _name_labels(
    ids: np.ndarray, regions: Sequence[Region], table: PathLike | None, atlas_name: str
) -> RegionTree:
    """Make the tree of the `regions` in a lookup `table`, or with no table call the labels by their ids."""
    if table:
        return named_tree(ids, regions, "the label images", str(table))
    return RegionTree(as_tree(unnamed_regions(ids[1:].tolist()), atlas_name))


def _prepare(scan: Scan, scale: float, species_space: TemplateSet) -> Brain:
    """Read a scan in true mm, extract its brain if it shows a head, and prepare that for registration."""
    volume = scan.file.volume(scale)
    if scan.head:
        volume = extract(scan, volume, Segmenter(species_space)).brain
    return prepare_brain(volume, scan.file.label, stack=scan.is_section_stack)


def _rough_poses(brains: Sequence[Brain], species_space: TemplateSet) -> list[np.ndarray]:
    """Return the rigid matrix from the species' space to each brain, by an affine registration."""
    fixed = prepare_template(species_space)
    return [rigid_part(estimate_warp(brain, fixed, affine_only=True).matrix) for brain in brains]


def _mend_labels(
    label_images: list[Volume],
    ids: np.ndarray,
    tree: RegionTree,
    rough_poses: Sequence[np.ndarray],
    names: Sequence[str],
    brain_size: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Report missing structures, and change back any swapped sides by replacing items of `label_images`.

    Returns the structures' centres (animals, structures, 3) in each animal's own mm, and for each structure
    whether every animal has it on its proper side.
    """
    centres = np.array([sizes_and_centres(image, ids)[1][1:] for image in label_images])
    upright_centres = [
        transform_points(np.linalg.inv(pose), animal_centres)
        for pose, animal_centres in zip(rough_poses, centres, strict=True)
    ]
    regions = [tree.by_id[label] for label in ids[1:].tolist()]
    is_reliable, true_structures = check_animals_labels(np.array(upright_centres), regions, names, brain_size)
    for index, true_structure in enumerate(true_structures):
        image = label_images[index]
        true_ids = np.r_[0, ids[1:][true_structure]].astype(np.min_scalar_type(ids.max()))
        label_images[index] = Volume(true_ids[label_indices(image.data, ids)], image.grid)
        centres[index, true_structure] = centres[index].copy()
    return centres, is_reliable


def _place_animal(
    name: str, brain: Brain, labels: Volume, pose: np.ndarray, ids: np.ndarray
) -> LabelledAnimal:
    """Move an animal into the common coordinates, and refuse labels that do not lie on its brain."""
    brain_mask = resample(Volume(brain.mask, brain.grid), labels.grid, "nearest").data
    share_on_brain = brain_mask[labels.data > 0].mean()
    if share_on_brain < _LEAST_ON_BRAIN:
        raise InputError(
            f"Only {share_on_brain:.0%} of the labels of {name} lie on its brain. Give the label images in "
            "the scans' order."
        )
    to_common = np.linalg.inv(pose)
    moved_brain = replace(brain, volume=brain.volume.moved(to_common))
    numbers = Volume(label_indices(labels.data, ids), labels.grid)
    return LabelledAnimal(name, moved_brain, numbers.moved(to_common))
