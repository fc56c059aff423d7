"""Reading an image that has a vector in each voxel, such as a field of positions."""

from pathlib import Path

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.reading import load_image, reading
from rodentspm.images.volume import Volume


def read_components(path: Path) -> Volume:
    """Read an image of vectors, with their N components first: (N, X, Y, Z) in float32."""
    image = load_image(path)
    with reading(str(path)):
        values = np.asarray(image.dataobj, np.float32).reshape(*image.shape[:3], -1)
    components = np.ascontiguousarray(np.moveaxis(values, -1, 0))
    return Volume(components, Grid(image.shape[:3], image.affine))
