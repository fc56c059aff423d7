"""The overlap of label images, and the matching of histograms."""

import numpy as np
import pytest

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume
from rodentspm.population.labelled import LabelledAnimal, equalise_histograms, mean_dice
from rodentspm.registration.brain import Brain


def test_dice_is_averaged_over_the_labels_that_both_have_and_then_over_pairs():
    first = np.array([1, 1, 2, 2, 3, 0])
    second = np.array([1, 2, 2, 2, 0, 0])
    dice = (2 / 3 + 4 / 5) / 2
    assert mean_dice([first, second], 4) == pytest.approx(dice)
    assert mean_dice([first, second, first], 4) == pytest.approx((2 * dice + 1) / 3)


def test_brains_that_differ_by_a_gain_get_the_mean_gain():
    grid = Grid((8, 8, 8), np.eye(4))
    mask = np.pad(np.ones((6, 6, 6), bool), 1)
    values = mask * np.random.default_rng(0).uniform(0.5, 1.5, grid.shape)
    animals = [
        LabelledAnimal("m", Brain(Volume(gain * values, grid), mask, mask, True), Volume(mask, grid))
        for gain in (1, 3)
    ]
    for animal in equalise_histograms(animals):
        np.testing.assert_allclose(animal.brain.volume.data, 2 * values, rtol=1e-6)
