"""The files that only a built atlas has: probabilities, meshes, its animals and their tables."""

from pathlib import Path

import numpy as np
import pandas as pd

from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.population import morphometry
from rodentspm.population.labelled import (
    LabelledAnimal,
)
from rodentspm.population.probabilities import as_ply, surface_of
from rodentspm.registration.brain import Brain
from rodentspm.registration.field import PositionField
from rodentspm.registration.quality import assess, report_quality
from rodentspm.reporting.animals import save_check
from rodentspm.reporting.checks import plane_strip
from rodentspm.spaces.label_images import ids_in
from rodentspm.spaces.regions import RegionTree
from rodentspm.support.files import write_bytes
from rodentspm.support.text_table import write_table

ANIMALS, VARIATION = "animals", "variation.tsv"


def with_names(table: pd.DataFrame, tree: RegionTree) -> pd.DataFrame:
    """A table with the name of each `label` beside it."""
    names = {str(label): region.name for label, region in tree.by_id.items()} | {"all": "all of these"}
    table.insert(table.columns.get_loc("label") + 1, "structure", table.label.map(names))
    return table


def write_maps(
    folder: Path, key: str, counts: np.ndarray, likeliest: Volume, numbers: Volume, ids: np.ndarray
) -> None:
    """The probabilities from the `counts`, the most likely labels, and the meshes of the label `numbers`."""
    grid = numbers.grid
    maps = make_image(counts, grid, key, "Probabilities: the background, then each label")
    maps.header.set_slope_inter(1 / int(counts[0, 0, 0].sum()), 0)
    save_image(maps, folder / "probabilities.nii.gz")
    save_image(
        make_image(ids[likeliest.data], grid, key, "Most likely labels"), folder / "most_likely.nii.gz"
    )
    for number in ids_in(numbers.data)[1:]:
        write_bytes(
            folder / "meshes" / f"{ids[number]}.ply",
            as_ply(*surface_of(Volume(numbers.data == number, grid))),
        )


def write_animals(
    folder: Path,
    members: list[LabelledAnimal],
    fields: list[PositionField],
    ids: np.ndarray,
    template: Brain,
    numbers: Volume,
) -> None:
    """Each animal's brain and labels, for fusion, and the picture of its fit."""
    for index, (one, field) in enumerate(zip(members, fields, strict=True), 1):
        save_image(make_image(one.brain.volume.data, one.brain.grid), folder / ANIMALS / f"{index}.nii.gz")
        save_image(
            make_image(ids[one.numbers.data], one.numbers.grid), folder / ANIMALS / f"labels_{index}.nii.gz"
        )
        quality = assess(one.brain, template, field.as_warp())
        report_quality(quality, one.name)
        save_check(
            folder,
            one.name,
            plane_strip(Volume(field.resample_averaged(one.brain.volume), field.grid), numbers),
            quality,
        )


def write_tables(
    folder: Path,
    members: list[LabelledAnimal],
    warped: list[Volume],
    counts: dict[str, np.ndarray],
    ids: np.ndarray,
    tree: RegionTree,
) -> None:
    """The morphometry, from the animals' own labels and the `warped` ones."""
    parts = {
        (one.name, space): morphometry.measure_labels(numbers, ids)
        for one, own in zip(members, warped, strict=True)
        for space, numbers in (("native", one.numbers), ("atlas", own))
    }
    measures = pd.concat(parts, names=["animal", "space"]).reset_index([0, 1])
    tables = {
        VARIATION: morphometry.variation(measures),
        "measures.tsv": measures,
        "retrieved.tsv": morphometry.retrieved(dict(reversed(counts.items())), ids),
    }
    for name, table in tables.items():
        write_table(with_names(table, tree), folder / name)
