import numpy as np
import pytest
from nibabel.affines import from_matvec

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume


@pytest.fixture(scope="session")
def phantom():
    """Make a textured ellipsoid with no symmetry, whose point p lies at `matrix @ p` in the image.

    With a `bend`, each voxel shows the point `bend(p)` instead. `fineness` multiplies the texture's
    frequencies.
    """

    def make(matrix=None, bend=None, fineness=1):
        grid = Grid((33, 33, 33), from_matvec(0.5 * np.eye(3), (-8, -8, -8)))
        points = grid.positions(None if matrix is None else np.linalg.inv(matrix))
        x, y, z = points if bend is None else bend(points)
        radius = np.sqrt((x / 4.5) ** 2 + (y / 6) ** 2 + (z / 3.5) ** 2)
        x, y, z = fineness * np.array([x, y, z])
        texture = (
            1 + 0.3 * np.sin(1.3 * x + 0.7) * np.cos(0.9 * y + 0.5) + 0.25 * np.sin(1.5 * z + 0.6 * y + 1)
        )
        return Volume((texture * (8 * (1 - radius)).clip(0, 1)).astype("f4"), grid)

    return make
