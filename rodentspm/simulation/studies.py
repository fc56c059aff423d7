"""A small study that needs no registration, for the examples in the docstrings."""

import numpy as np
import pandas as pd

from rodentspm.images.grid import Grid
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample
from rodentspm.images.writing import make_image
from rodentspm.spaces.atlas import load_atlas
from rodentspm.spaces.template_set import load_template_set

_VOXEL_SIZE = 0.4  # mm; coarse, so that an example takes seconds
_PER_GROUP = 6  # animals, as in the demo
_EFFECT = 0.1  # a share of the signal; after smoothing, several times the noise
_NOISE = 0.1  # a share of the signal, at each voxel


def simulate_normalised_study(seed: int = 0) -> pd.DataFrame:
    """Simulate twelve mice in the bundled space, of which six have 10% more signal in the left caudoputamen.

    The table has a nibabel image in its column `image`, and "treated" or "control" in its column `group`.
    """
    space = load_template_set("mouse")
    grid = Grid.covering(space.mask.grid.corners(), _VOXEL_SIZE)
    brain = space.mask_on(grid)
    region = resample(open_image(load_atlas().mask("CP", side="left")).volume(), grid).data
    gains = {"treated": 1 + _EFFECT * region, "control": np.ones(grid.shape)}
    random = np.random.default_rng(seed)
    rows = []
    for group, gain in gains.items():
        for _ in range(_PER_GROUP):
            values = brain * (gain + _NOISE * random.standard_normal(grid.shape))
            rows.append(
                {"image": make_image(values.astype(np.float32), grid, space.frame.key), "group": group}
            )
    return pd.DataFrame(rows)
