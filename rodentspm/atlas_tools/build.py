"""A probabilistic atlas from a few labelled animals (Lee et al. 2005)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rodentspm.atlas_tools.atlas_folder import PICTURE, write_atlas, write_space
from rodentspm.atlas_tools.built_atlas_files import write_animals, write_maps, write_tables
from rodentspm.atlas_tools.labelled_study import LabelledStudy, read_labelled_study
from rodentspm.atlas_tools.sides import with_checked_sides
from rodentspm.images.grid import Grid
from rodentspm.images.reading import ImageLike
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.population.atlas_space import as_template, register_atlas
from rodentspm.population.labelled import (
    STAGE_PRESETS,
    STAGES,
    LabelledAnimal,
    average_image,
    equalise_histograms,
    grid_around,
    mean_dice,
    run_stages,
)
from rodentspm.population.probabilities import above_threshold, count_labels, most_likely
from rodentspm.registration.brain_registration import prepare_template
from rodentspm.registration.field import PositionField
from rodentspm.reporting.animals import write_quality_page
from rodentspm.spaces.atlas import Atlas, load_atlas
from rodentspm.spaces.label_images import distinct_ids
from rodentspm.spaces.library import installing, require_free_name
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, quoted, require_between, require_choice
from rodentspm.support.files import PathLike
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.text_table import write_rows

_JUST_ABOVE_ONE = 1.0001  # the open upper bound of a probability, so that 1 itself is allowed


def build_atlas(
    images: Iterable[ImageLike],
    labels: Sequence[ImageLike],
    *,
    species: str,
    name: str,
    table: PathLike | None = None,
    landmarks: PathLike | None = None,
    system: str | None = None,
    stages: str | Sequence[str] = "best",
    threshold: float = 0.625,
    age: float | None = None,
    voxel_size: float | None = None,
    scale: float | None = None,
    overwrite: bool = False,
) -> Atlas:
    """Build and install a probabilistic atlas of labelled animals, with its morphometry tables.

    The animals are placed in one coordinate system, and registered to their own average in stages. The atlas
    keeps them, so that `label` can let them vote on a new scan.

    Parameters
    ----------
    images
        Two or more scans of one contrast: whole heads, extracted brains or volumes from sections.
    labels
        For each scan, in the same order, a label image on its grid.
    species
        "mouse" or "rat".
    name
        The name that `atlas=` will take.
    table
        A lookup table that names the labels. Without it, they are called by their ids.
    landmarks
        A table with the columns image, name, x, y and z, in the headers' coordinates. Without it, the
        animals are placed by the centres of their labels.
    system
        The coordinate system: "bregma-lambda", "neonatal", or two of the landmarks as "ORIGIN,SECOND". By
        default the landmarks' names decide.
    stages
        "best", "paper", or some of "rigid", "affine", "polynomial", "labels" and "combined". The last is a
        warp by intensities and labels together. "best" is rigid, affine and combined, and "paper" is all
        but combined.
    threshold
        The probability at which a structure is drawn, before the gaps between structures are filled. The
        default is the paper's.
    age
        The animals' age in days after birth, so that pups pass the check of their size. By default they are
        adults.
    voxel_size
        The atlas's voxel size, in true mm. By default it follows the scans'.
    scale
        Header units to a true millimetre, such as 10. By default it is detected.
    overwrite
        Replace an installed atlas of that name.

    Returns
    -------
    Atlas
        The installed atlas.

    References
    ----------
    The method is that of Lee et al. (2005).

    Examples
    --------
    Two simulated mice are each labelled in quarters, by the true position of each voxel.

    >>> import nibabel as nib
    >>> import rodentspm
    >>> from rodentspm.simulation.mice import MouseSimulator
    >>> simulator = MouseSimulator(seed=0, voxel_size=0.4)
    >>> for number in (1, 2):
    ...     mouse = simulator.scan()
    ...     x, y, z = mouse.truth
    ...     quarters = (mouse.image.get_fdata() > 0) * (1 + (x > 0) + 2 * (y > -2))
    ...     nib.save(mouse.image, f"mouse{number}.nii")
    ...     nib.save(nib.Nifti1Image(quarters.astype("uint8"), mouse.image.affine), f"labels{number}.nii")
    >>> atlas = rodentspm.build_atlas(
    ...     ["mouse1.nii", "mouse2.nii"],
    ...     ["labels1.nii", "labels2.nii"],
    ...     species="mouse",
    ...     name="my-strain",
    ...     stages="affine",
    ...     voxel_size=0.4,
    ... )
    >>> atlas.description
    'Built of 2 animals'
    >>> atlas.where(-2, 0.5, -3.2).region  # on the left, in front
    'label 3'
    """
    require_free_name(name, overwrite)
    require_between(f"{argument('threshold')}, a probability,", threshold, 0, _JUST_ABOVE_ONE)
    stages = _parse_stages(stages)
    if system and not landmarks:
        raise InputError(
            f"{argument('system')} names landmarks. Give their table with {argument('landmarks')}."
        )
    with collected_warnings() as warnings:
        study = read_labelled_study(
            images,
            labels,
            species=species,
            name=name,
            table=table,
            landmarks=landmarks,
            system=system,
            age=age,
            scale=scale,
        )
        sized_space = replace(study.species_space, species=study.species)
        spacing = sized_space.output_grid(study.scan_spacings, voxel_size).spacing
        alignment = _align_animals(study, stages, grid_around(study.animals, spacing))
        maps = _probability_maps(study, alignment, threshold)
        _install(name, study, alignment, maps, warnings)
    return load_atlas(name)


@dataclass(frozen=True, eq=False)
class _Alignment:
    """The animals, registered to their average on the atlas's `grid`."""

    grid: Grid
    equalised: list[LabelledAnimal]  # the animals, with the histogram that they were averaged with
    fields: list[PositionField]  # where each voxel of the grid lies in each animal
    rigid_numbers: list[np.ndarray]  # each animal's label numbers on the grid, after the rigid stage
    warped_numbers: list[np.ndarray]  # and after the last stage
    dice_by_stage: dict[str, float]


@dataclass(frozen=True, eq=False)
class _ProbabilityMaps:
    """How many animals have each label at each voxel, and the label images that follow from that."""

    counts_by_space: dict[str, np.ndarray]  # (X, Y, Z, labels), in "native" and in "atlas" space
    likeliest: Volume  # the label number that most animals have
    threshold: float
    thresholded: Volume  # the label numbers at that probability, with the gaps filled


def _parse_stages(stages: str | Sequence[str]) -> list[str]:
    """Turn a preset, a text with commas or a list into stages in their proper order, from "rigid" on."""
    names: Sequence[str]
    if not isinstance(stages, str):
        names = stages
    elif stages in STAGE_PRESETS:
        names = STAGE_PRESETS[stages]
    else:
        names = stages.split(",")
    names = [name.strip() for name in names]
    for name in names:
        require_choice("stage", name, STAGES)
    return [stage for stage in STAGES if stage == "rigid" or stage in names]


def _align_animals(study: LabelledStudy, stages: Sequence[str], grid: Grid) -> _Alignment:
    """Run the stages of the registration, and say after each how well the animals' labels overlap."""
    equalised = equalise_histograms(study.animals)
    dice_by_stage = {}
    for stage, fields in run_stages(equalised, stages, grid, study.guiding_labels):
        warped_numbers = [
            sample_at(animal.numbers, field.positions, "nearest")
            for animal, field in zip(study.animals, fields, strict=True)
        ]
        if stage == "rigid":
            rigid_numbers = warped_numbers
        dice = mean_dice(warped_numbers, len(study.ids))
        dice_by_stage[stage] = dice
        log.info("After the %s stage, the animals' labels overlap by %.3f (Dice).", stage, dice)
    return _Alignment(grid, equalised, fields, rigid_numbers, warped_numbers, dice_by_stage)


def _probability_maps(study: LabelledStudy, alignment: _Alignment, threshold: float) -> _ProbabilityMaps:
    """Count the aligned animals' labels, draw the structures at `threshold`, and warn of any that vanish."""
    counts_by_space = {
        "native": count_labels(alignment.rigid_numbers, len(study.ids)),
        "atlas": count_labels(alignment.warped_numbers, len(study.ids)),
    }
    likeliest = most_likely(counts_by_space["atlas"])
    thresholded = above_threshold(counts_by_space["atlas"], threshold, likeliest)
    lost_ids = np.setdiff1d(study.ids, study.ids[distinct_ids(thresholded)])
    if lost_ids.size:
        lost_names = [study.tree.by_id[label].name for label in lost_ids.tolist()]
        log.warning("Too few animals agree on %s, which the label image lacks.", quoted(lost_names))
    grid = alignment.grid
    return _ProbabilityMaps(counts_by_space, Volume(likeliest, grid), threshold, Volume(thresholded, grid))


def _install(
    name: str, study: LabelledStudy, alignment: _Alignment, maps: _ProbabilityMaps, warnings: list[str]
) -> None:
    """Register the animals' average to the species' space, and write all the atlas's files."""
    ids = study.ids.astype(np.min_scalar_type(study.ids.max()))
    labels = Volume(ids[maps.thresholded.data], alignment.grid)
    template = as_template(
        *average_image(alignment.equalised, alignment.fields, sharp=True), study.species, name
    )
    registration = register_atlas(template, study.species_space)
    tree = with_checked_sides(registration, labels, study.tree)
    caution = None
    if not study.origin.startswith("bregma"):
        caution = f"The coordinates of this atlas are from {study.origin}, not from bregma."

    with installing(name) as folder:
        space = write_space(folder, name, registration, caution)
        write_maps(folder, space, maps.counts_by_space["atlas"], maps.likeliest, maps.thresholded, ids)
        write_animals(
            folder, study.animals, alignment.fields, ids, prepare_template(template), maps.thresholded
        )
        warped = [Volume(numbers, alignment.grid) for numbers in alignment.warped_numbers]
        write_tables(folder, study.animals, warped, maps.counts_by_space, ids, tree)
        write_atlas(
            folder,
            space,
            labels,
            tree,
            template.image,
            description=f"Built of {len(study.animals)} animals",
            origin=study.origin,
            structures=ids[1:].tolist(),
            animals=[animal.name for animal in study.animals],
            stages=alignment.dice_by_stage,
            threshold=maps.threshold,
            warnings=warnings,
        )
        _write_stage_scores(folder, name, alignment.dice_by_stage, warnings)


def _write_stage_scores(
    folder: Path, name: str, dice_by_stage: dict[str, float], warnings: list[str]
) -> None:
    """Write the overlap after each stage as a table, and on the atlas's page of pictures."""
    write_rows(
        folder / "stages.tsv", [{"stage": stage, "dice": dice} for stage, dice in dice_by_stage.items()]
    )
    lines = [
        f"After the {stage} stage, every two animals' labels overlap by {dice:.3f} (mean Dice)."
        for stage, dice in dice_by_stage.items()
    ]
    picture = (folder / PICTURE).read_bytes()
    write_quality_page(folder, f"The atlas {name}", warnings, lines=lines, picture=picture)
