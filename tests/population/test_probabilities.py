"""From animals' labels to probabilities, and back to labels and meshes."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from rodentspm.images.grid import Grid, scaling
from rodentspm.images.volume import Volume
from rodentspm.population import morphometry
from rodentspm.population.probabilities import (
    above_threshold,
    as_ply,
    count_animals,
    count_labels,
    most_likely,
    surface_of,
)


def line(*numbers):
    return np.array(numbers).reshape(-1, 1, 1)


@given(st.integers(0, 1000), st.integers(1, 7))
def test_the_likeliest_label_is_as_common_as_scipys_mode(seed, animals):
    labels = np.random.default_rng(seed).integers(0, 4, (animals, 3, 4, 5))
    counts = count_labels(list(labels), 4)
    assert count_animals(counts) == animals
    np.testing.assert_array_equal(counts, (labels[..., None] == np.arange(4)).sum(axis=0))
    np.testing.assert_array_equal((labels == most_likely(counts)).sum(axis=0), stats.mode(labels).count)


@pytest.mark.parametrize("around", [1, 2])
def test_a_tie_goes_to_the_label_of_the_voxels_around(around):
    counts = count_labels([line(around, 1, around), line(around, 2, around)], 3)
    assert most_likely(counts).ravel().tolist() == [around] * 3


def test_gaps_are_filled_at_their_middle_and_volumes_are_retrieved():
    labels = [np.where(np.arange(12) < border, 1, 2).reshape(-1, 1, 1) for border in (2, 2, 2, 8)]
    counts = count_labels(labels, 3)
    assert above_threshold(counts, 1, most_likely(counts)).ravel().tolist() == [1] * 5 + [2] * 7
    table = morphometry.retrieved_volumes({"atlas": counts}, np.arange(3)).query("label == '1'")
    assert list(table.atlas_percent) == pytest.approx(100 * np.array([8, 2, 2, 2]) / 3.5)


def test_a_gap_takes_no_label_that_no_animal_has_there_and_the_background_stays():
    counts = count_labels([line(1, 2, 0), line(1, 2, 0), line(1, 3, 1)], 4)
    assert above_threshold(counts, 1, most_likely(counts)).ravel().tolist() == [1, 2, 0]


@pytest.mark.parametrize("x_direction", [1, -1])
def test_a_balls_mesh_faces_outward_and_holds_its_volume(x_direction):
    grid = Grid.covering(np.array([[-3, -3, -3], [3, 3, 3]]), 0.2)
    ball = Volume(np.linalg.norm(grid.positions(), axis=0) < 2.5, grid)
    vertices, faces = surface_of(ball.moved(scaling(np.array([x_direction, 1, 1]))))
    assert np.linalg.det(vertices[faces]).sum() / 6 == pytest.approx(4 / 3 * np.pi * 2.5**3, rel=0.02)


def test_a_ply_file_holds_its_vertices_and_then_its_triangles():
    vertices = np.arange(9.0).reshape(3, 3)
    header, body = as_ply(vertices, np.array([[2, 0, 1]])).split(b"end_header\n")
    assert header.startswith(b"ply\nformat binary_little_endian 1.0\nelement vertex 3\n")
    assert b"element face 1\n" in header
    np.testing.assert_array_equal(np.frombuffer(body[:36], "<f4"), vertices.ravel())
    assert body[36] == 3
    assert np.frombuffer(body[37:], "<i4").tolist() == [2, 0, 1]
