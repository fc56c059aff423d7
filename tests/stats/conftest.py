from contextlib import ExitStack

import numpy as np
import pytest
from scipy import ndimage

from rodentspm.images.grid import Grid
from rodentspm.stats.design.matrix import Design
from rodentspm.stats.model.glm import fit_model
from rodentspm.stats.model.scan_store import ScanStore


@pytest.fixture
def store_of():
    """Put scans (scans, X, Y, Z) into a store, which is closed after the test."""
    with ExitStack() as stack:

        def make(scans, mask=None, affine=None):
            grid = Grid(scans.shape[1:], np.eye(4) if affine is None else affine)
            store = stack.enter_context(ScanStore(grid, np.ones(grid.shape, bool) if mask is None else mask))
            for scan in scans:
                store.add(scan)
            return store

        yield make


@pytest.fixture
def fit_scans(store_of):
    """Fit a design matrix to scans (scans, X, Y, Z) at every voxel."""

    def fit(scans, matrix, affine=None):
        names = tuple(f"column {number}" for number in range(1, matrix.shape[1] + 1))
        return fit_model(
            store_of(scans, affine=affine), Design(matrix, names), np.ones(scans.shape[1:], bool)
        )

    return fit


@pytest.fixture
def make_noise():
    """Draw seeded Gaussian noise (scans, X, Y, Z) of unit variance, smoothed by `sigma` voxels."""

    def make(count, shape=(6, 6, 6), sigma=0, seed=0):
        noise = np.random.default_rng(seed).standard_normal((count, *shape))
        noise = ndimage.gaussian_filter(noise, (0, sigma, sigma, sigma), mode="wrap")
        return (noise / noise.std()).astype("f4")

    return make
