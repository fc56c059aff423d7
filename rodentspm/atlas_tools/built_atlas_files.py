"""The files that only a built atlas has: probabilities, meshes, its animals and their tables.

Label images hold numbers from 0, and `ids` gives the atlas's id for each number.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.population import morphometry
from rodentspm.population.labelled import LabelledAnimal
from rodentspm.population.probabilities import as_ply, count_animals, surface_of
from rodentspm.registration.brain import Brain
from rodentspm.registration.field import PositionField
from rodentspm.registration.quality import assess, report_quality
from rodentspm.reporting.animals import save_check
from rodentspm.reporting.checks import plane_strip
from rodentspm.spaces.label_images import distinct_ids
from rodentspm.spaces.regions import RegionTree
from rodentspm.support.files import write_bytes
from rodentspm.support.text_table import write_table

VARIATION = "variation.tsv"


def animal_paths(folder: Path, index: int) -> tuple[Path, Path]:
    """Return the paths of the brain and the labels of an atlas's animal, whose `index` counts from 1."""
    animals = folder / "animals"
    return animals / f"{index}.nii.gz", animals / f"labels_{index}.nii.gz"


def with_names(table: pd.DataFrame, tree: RegionTree) -> pd.DataFrame:
    """Insert the column `structure`, with the name of each `label`, into a table, and return that table."""
    names = {str(label): region.name for label, region in tree.by_id.items()}
    names["all"] = "all of these"
    table.insert(table.columns.get_loc("label") + 1, "structure", table.label.map(names))
    return table


def write_maps(
    folder: Path, space: str, counts: np.ndarray, likeliest: Volume, atlas_numbers: Volume, ids: np.ndarray
) -> None:
    """Write the probability maps, the most likely labels, and a mesh of each structure in `atlas_numbers`.

    `space` is the key of the atlas's space, and `counts` comes from `count_labels`.
    """
    grid = atlas_numbers.grid
    # The counts are stored as they are, and the header's slope turns them into probabilities.
    probabilities = make_image(counts, grid, space, "Probabilities: the background, then each label")
    probabilities.header.set_slope_inter(1 / count_animals(counts), 0)
    save_image(probabilities, folder / "probabilities.nii.gz")
    likeliest_image = make_image(ids[likeliest.data], grid, space, "Most likely labels")
    save_image(likeliest_image, folder / "most_likely.nii.gz")
    for number in distinct_ids(atlas_numbers.data)[1:]:
        vertices, faces = surface_of(Volume(atlas_numbers.data == number, grid))
        write_bytes(folder / "meshes" / f"{ids[number]}.ply", as_ply(vertices, faces))


def write_animals(
    folder: Path,
    animals: list[LabelledAnimal],
    fields: list[PositionField],
    ids: np.ndarray,
    template: Brain,
    atlas_numbers: Volume,
) -> None:
    """Write each animal's brain and labels, for label fusion, and a picture of its fit to the `template`."""
    for index, (animal, field) in enumerate(zip(animals, fields, strict=True), 1):
        image_path, labels_path = animal_paths(folder, index)
        save_image(make_image(animal.brain.volume.data, animal.brain.grid), image_path)
        save_image(make_image(ids[animal.numbers.data], animal.numbers.grid), labels_path)
        quality = assess(animal.brain, template, field.as_warp())
        report_quality(quality, animal.name)
        warped = Volume(field.resample_averaged(animal.brain.volume), field.grid)
        save_check(folder, animal.name, plane_strip(warped, atlas_numbers), quality)


def write_tables(
    folder: Path,
    animals: list[LabelledAnimal],
    warped_numbers: list[Volume],
    counts_by_space: dict[str, np.ndarray],
    ids: np.ndarray,
    tree: RegionTree,
) -> None:
    """Write the morphometry tables, from each animal's labels in its native space and in the atlas's."""
    measured = {}
    for animal, warped in zip(animals, warped_numbers, strict=True):
        measured[animal.name, "native"] = morphometry.measure_labels(animal.numbers, ids)
        measured[animal.name, "atlas"] = morphometry.measure_labels(warped, ids)
    measures = pd.concat(measured, names=["animal", "space"]).reset_index([0, 1])
    tables = {
        VARIATION: morphometry.variation(measures),
        "measures.tsv": measures,
        "retrieved.tsv": morphometry.retrieved_volumes(counts_by_space, ids),
    }
    for file_name, table in tables.items():
        write_table(with_names(table, tree), folder / file_name)
