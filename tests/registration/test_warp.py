"""A warp's geometry, on a displacement whose effect has a closed form."""

import numpy as np
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from rodentspm.images.grid import Grid, scaling
from rodentspm.images.volume import Volume
from rodentspm.registration.warp import Warp

GRID = Grid((11, 12, 13), from_matvec(np.diag([0.5, -0.4, 0.3]), (-2.5, 2.2, -1.8)))
INNER = Grid((5, 5, 5), from_matvec(0.35 * np.eye(3), (-0.7, -0.7, -0.7)))
MATRIX = from_matvec(1.2 * Rotation.from_rotvec((0.2, -0.1, 0.3)).as_matrix(), (0.3, -0.2, 0.1))

# A stretch by a tenth about the first voxel, followed by MATRIX.
STRETCH = Warp(MATRIX, GRID, 0.1 * np.indices(GRID.shape, np.float32))
AS_ONE_MATRIX = MATRIX @ GRID.affine @ scaling(1.1) @ GRID.to_voxels


def test_an_affine_warp_puts_each_voxel_where_its_matrix_does():
    np.testing.assert_allclose(Warp.from_affine(MATRIX, GRID).positions(INNER), INNER.positions(MATRIX))


def test_the_displacement_acts_before_the_matrix_on_any_grid():
    expected = INNER.positions(AS_ONE_MATRIX)
    np.testing.assert_allclose(STRETCH.positions(INNER), expected, atol=1e-5)
    np.testing.assert_allclose(STRETCH.on(INNER).positions(INNER), expected, atol=1e-5)


def test_resampling_a_ramp_gives_the_positions():
    wide = Grid((25, 25, 25), from_matvec(np.eye(3), (-12, -12, -12)))
    ramp = Volume(wide.positions()[1], wide)
    np.testing.assert_allclose(STRETCH.resample(ramp), GRID.positions(AS_ONE_MATRIX)[1], atol=1e-5)
