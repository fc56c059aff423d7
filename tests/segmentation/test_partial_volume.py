"""Tissue shares from partial volumes, on a phantom whose shares are known."""

import numpy as np
import pytest
from scipy import ndimage

from rodentspm.segmentation.partial_volume import tissue_shares

SHAPE = (40, 40, 40)
T2 = (1.0, 0.75, 1.7)
T1 = (1.0, 1.25, 0.4)


def phantom(ventricle_radius=4):
    """Make shares (3, X, Y, Z) of grey, white and CSF: thin sheets of white matter, and one ventricle."""
    x, y, z = np.indices(SHAPE)
    csf = (x - 10) ** 2 + (y - 20) ** 2 + (z - 20) ** 2 < ventricle_radius**2
    white = (y % 10 < 2) & ~csf
    return ndimage.gaussian_filter(np.array([~(white | csf), white, csf], "f4"), (0, 0.5, 0.5, 0.5))


def estimate(true, maps, brightness, noise):
    values = np.tensordot(brightness, true, 1) + np.random.default_rng(0).normal(0, noise, SHAPE)
    blurred = ndimage.gaussian_filter(maps, (0, 0.6, 0.6, 0.6))
    return tissue_shares(values[None].astype("f4"), blurred, np.ones(SHAPE, bool), np.full(3, 50.0))


@pytest.mark.parametrize("brightness", [T2, T1])
@pytest.mark.parametrize("noise", [0.03, 0.12])
def test_the_volumes_are_true_at_any_contrast_and_noise(brightness, noise):
    true = phantom()
    shares = estimate(true, true, brightness, noise)
    np.testing.assert_allclose(shares.sum(axis=0), 1, atol=1e-5)
    np.testing.assert_allclose(shares[:2].sum(axis=(1, 2, 3)), true[:2].sum(axis=(1, 2, 3)), rtol=0.07)


def test_a_ventricle_that_outgrows_its_map_is_fluid_and_changes_nothing_far_away():
    maps = phantom()
    swollen = phantom(ventricle_radius=8)
    before, after = (estimate(true, maps, T2, 0.08) for true in (maps, swollen))
    assert after[2][swollen[2] > 0.99].mean() > 0.85
    assert after[1, 25:].sum() == pytest.approx(before[1, 25:].sum(), rel=0.02)


def test_with_no_contrast_the_maps_decide():
    true = phantom()
    shares = estimate(true, true, (1, 1, 1), 0.05)
    assert shares[1].sum() == pytest.approx(true[1].sum(), rel=0.05)
