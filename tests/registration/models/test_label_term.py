"""Sharing maps between labels, and the direction of the labels' force."""

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume
from rodentspm.registration.models.label_term import LabelTerm, as_label_maps, assign_label_maps
from rodentspm.registration.warp import Warp


def test_neighbouring_labels_get_different_maps_and_an_unused_label_gets_none():
    stripes = np.indices((60, 3, 3))[0] // 3
    maps = assign_label_maps(stripes, np.arange(20) > 0)
    assert maps[0] == 0
    assert maps[1:].all()
    assert np.diff(maps).all()


def test_the_force_points_to_where_the_moving_label_lies():
    grid = Grid((12, 5, 5), np.eye(4))
    x = np.indices(grid.shape)[0]
    moving, fixed = (
        as_label_maps(Volume((x >= edge).astype(int), grid), np.array([0, 1])) for edge in (7, 6)
    )
    force = LabelTerm(moving, fixed).on(grid).compare(Warp.from_affine(np.eye(4), grid)).force
    assert force[0, 6, 2, 2] > 0
    assert force[0].min() > -1e-5
    assert np.abs(force[1:]).max() < 1e-5
