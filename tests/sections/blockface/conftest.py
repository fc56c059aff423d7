"""Drawn photographs of a block, in which a dark, round brain grows from one to the next."""

from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture
def block():
    """Make twelve photographs, each moved by its (row, column), with or without markers on the chuck."""
    markers = np.array([(14, 14), (14, 126), (106, 14), (100, 128)])

    def photograph(radius, shift, with_markers):
        rows, columns = np.indices((120, 140)) - np.reshape(shift, (2, 1, 1))

        def disc(row, column, radius):
            return (0.5 + radius - np.hypot(rows - row, columns - column)).clip(0, 1)

        in_block = (0.5 + np.minimum(42 - np.abs(rows - 60), 44 - np.abs(columns - 70))).clip(0, 1)
        light = 0.2 + 0.6 * in_block - 0.4 * disc(60, 70, radius)
        if with_markers:
            light += 0.6 * sum(disc(row, column, 6) for row, column in markers)
        return light

    def make(shifts=None, with_markers=True, first_radius=8):
        radii = np.linspace(first_radius, 30, 12)
        shifts = np.zeros((12, 2)) if shifts is None else shifts
        light = [photograph(*pair, with_markers) for pair in zip(radii, shifts, strict=True)]
        photos = np.float32(light + 0.004 * np.random.default_rng(0).standard_normal((12, 120, 140)))
        return SimpleNamespace(photos=photos, markers=markers, radii=radii, pixel=1 / 60)

    return make
