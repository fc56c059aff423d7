"""Fibre directions turn with their tissue."""

from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from scipy.spatial.transform import Rotation

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume
from rodentspm.registration.field import PositionField
from rodentspm.sections.quantities.fibres import FibreStack, direction_colours, resample_vectors
from rodentspm.sections.quantities.polarised import FibrePicture, Optics
from rodentspm.simulation.blocks import FIBRES


def test_vectors_turn_and_stretch_with_a_volume():
    grid, matrix = Grid.covering(np.array([[-2, -2, -2], [2, 2, 2]]), 0.5), np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xz", (20, 35), degrees=True).as_matrix() @ np.diag([0.5, 1, 0.8])
    vectors = Volume(np.float32(FIBRES[0][:, None, None, None] * np.ones(grid.shape)), grid)
    wanted = np.linalg.solve(matrix[:3, :3], FIBRES[0])
    assert resample_vectors(vectors, PositionField(grid.positions(matrix), grid))[
        :, 4, 4, 4
    ] == pytest.approx(wanted / np.linalg.norm(wanted), abs=1e-5)


@pytest.mark.parametrize(
    ("row_and_column", "expected"),
    [
        (lambda x, z: (12 - z, 4 + x), (0.48, -0.6, 0.64)),
        (lambda x, z: (12 - z, 12 - x), (-0.48, 0.6, 0.64)),
        (lambda x, z: (4 + x, 4 + z), (-0.64, -0.6, 0.48)),
    ],
    ids=["upright", "face down", "a quarter turn"],
)
def test_a_fibre_follows_its_section_into_the_volume(row_and_column, expected, tmp_path):
    right_up_and_nearer = np.array([0.48, 0.64, 0.6])[:, None, None] * np.ones((16, 16))
    tifffile.imwrite(tmp_path / "s.tif", right_up_and_nearer.astype("f4"), photometric="minisblack")
    section = SimpleNamespace(picture=FibrePicture(tmp_path / "s.tif", optics=Optics(holds_vectors=True)))
    pixels = np.array(row_and_column(*np.indices((8, 8), float)))

    stack = FibreStack()
    stack.add(section, pixels, np.ones((8, 8), bool), 1, (8, 2, 8))
    assert stack.vectors[:, 4, 1, 4] == pytest.approx(expected, abs=1e-5)
    assert np.isnan(stack.retardation[:, 0]).all()


def test_the_three_axes_are_red_green_and_blue_whatever_their_sign():
    colours = direction_colours(np.diag([1.0, -1, 1])[:, :, None, None], np.ones((3, 1, 1)))
    np.testing.assert_array_equal(colours[:, 0, 0], 255 * np.eye(3))
