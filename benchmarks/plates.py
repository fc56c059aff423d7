"""Plates that are drawn from the bundled mouse atlas, 0.12 mm apart, and digitised again.

Dice is the mean over the regions above 1 mm3.
"""

from collections.abc import Iterator

import numpy as np
from bench import MOUSE, Bench, Row

import rodentspm
from rodentspm.images.reading import open_image
from rodentspm.images.volume import Volume
from rodentspm.simulation.plates import draw_plates
from rodentspm.spaces.atlas import labels_at

PIXEL_MM = 0.0125  # of the plates: a quarter of the atlas's voxels
PLATE_POSITIONS_MM = np.arange(-8, 5.9, 0.12)  # in front of bregma, through the whole brain
TREE_DEPTH = 6  # the level of the atlas's hierarchy whose regions are drawn
SMALLEST_REGION_MM3 = 1  # smaller regions lie on too few plates to be scored


def digitised_labels(true_labels: Volume, numbers_by_name: dict[str, int]) -> np.ndarray:
    """Sample the digitised atlas on the true labels' grid, with the drawn regions' own numbers."""
    atlas = rodentspm.load_atlas("plates")
    regions = atlas.regions().set_index("id")
    parent_names = regions.parent.map(regions.name)  # a label's parent has the drawn region's name
    all_ids = range(regions.index.max() + 1)
    numbers_by_id = parent_names.map(numbers_by_name).reindex(all_ids).fillna(0).to_numpy(int)
    return numbers_by_id[labels_at(atlas, true_labels.grid.positions())]


def mean_dice(true_labels: Volume, labels: np.ndarray) -> float:
    """Return the mean Dice overlap of the regions that are large enough."""

    def count_by_region(values: np.ndarray) -> np.ndarray:
        return np.bincount(values.ravel(), minlength=true_labels.data.max() + 1)[1:]

    true_sizes = count_by_region(true_labels.data)
    sizes = count_by_region(labels)
    shared = count_by_region(labels[labels == true_labels.data])
    large = true_sizes * true_labels.grid.voxel_volume > SMALLEST_REGION_MM3
    return float(np.mean(2 * shared[large] / (true_sizes + sizes)[large]))


def plates(bench: Bench) -> Iterator[Row]:
    """Digitise the plates with landmarks and then without, and score each atlas against the drawn one."""
    drawn = rodentspm.load_atlas().parcellation(TREE_DEPTH)
    true_labels = open_image(drawn.maps).volume(dtype=None)
    numbers_by_name = dict(zip(drawn.lut.name, drawn.lut["index"], strict=True))
    tasks = {
        True: f"digitise drawn plates of {len(numbers_by_name)} regions",
        False: "the same, with no landmarks",
    }
    options = ["--pixel-size", PIXEL_MM, *MOUSE, "--name", "plates", "--overwrite"]
    for landmarks, task in tasks.items():
        tables = draw_plates(drawn, bench.folder(), PLATE_POSITIONS_MM, PIXEL_MM, landmarks=landmarks)
        cost = bench.run_rodentspm("atlas", "digitise", *tables, *options)
        dice = mean_dice(true_labels, digitised_labels(true_labels, numbers_by_name))
        yield Row(task, cost, f"Dice {dice:.3f}")
