"""Plates of the bundled mouse, 0.12 mm apart, digitised again.

Dice is the mean over the regions above 1 mm3.
"""

from collections.abc import Iterator

import numpy as np
from bench import Bench, Row

import rodentspm
from rodentspm.images.reading import open_image
from rodentspm.simulation.plates import draw_plates
from rodentspm.spaces.atlas import labels_at

PIXEL = 0.0125


def plates(bench: Bench) -> Iterator[Row]:
    drawn = rodentspm.load_atlas().parcellation(6)
    true = open_image(drawn.maps).volume(dtype=None)
    numbers = dict(zip(drawn.lut.name, drawn.lut["index"], strict=True))
    for landmarks in (True, False):
        tables = draw_plates(drawn, bench.folder(), np.arange(-8, 5.9, 0.12), PIXEL, landmarks=landmarks)
        cost = bench.ours(
            "atlas",
            "digitise",
            *tables,
            "--pixel-size",
            PIXEL,
            "--species",
            "mouse",
            "--name",
            "plates",
            "--overwrite",
        )
        atlas = rodentspm.load_atlas("plates")
        regions = atlas.regions().set_index("id")
        to_numbers = (
            regions.parent.map(regions.name)
            .map(numbers)
            .reindex(range(regions.index.max() + 1))
            .fillna(0)
            .to_numpy(int)
        )
        found = to_numbers[labels_at(atlas, true.grid.positions())]
        sizes, own, both = (
            np.bincount(one.ravel(), minlength=true.data.max() + 1)[1:]
            for one in (true.data, found, found[found == true.data])
        )
        large = sizes * true.grid.voxel_volume > 1
        task = (
            f"digitise drawn plates of {len(numbers)} regions" if landmarks else "the same, with no landmarks"
        )
        yield Row(task, cost, f"Dice {np.mean(2 * both[large] / (sizes + own)[large]):.3f}")
