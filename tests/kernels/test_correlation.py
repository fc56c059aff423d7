"""Local correlation, against Pearson's coefficient and finite differences."""

import numpy as np
import pytest
from scipy import stats

from rodentspm.kernels.correlation import LocalCorrelation


def test_local_correlation_is_pearsons_squared_and_its_pull_is_its_derivative():
    random = np.random.default_rng(0)
    fixed = random.random((11, 11, 11), np.float32)
    moving = 3 - 2 * fixed + random.random(fixed.shape, np.float32)
    similarity = LocalCorrelation(fixed, np.ones_like(fixed), radius=1, floor=1e-9)
    match, gradient, _ = similarity.compare(moving)
    box = np.s_[4:7, 4:7, 4:7]
    assert match[5, 5, 5] == pytest.approx(np.corrcoef(fixed[box].flat, moving[box].flat)[0, 1] ** 2, 1e-3)

    nudge = np.zeros_like(moving)
    nudge[5, 5, 5] = 0.05
    rise = (similarity.compare(moving + nudge).match - similarity.compare(moving - nudge).match)[box].sum()
    assert 2 * gradient[5, 5, 5] == pytest.approx(rise / 0.1, rel=0.02)


def test_signed_correlation_ignores_inverted_contrast():
    fixed = np.random.default_rng(0).random((7, 7, 7), np.float32)
    similarity = LocalCorrelation(fixed, np.ones_like(fixed), radius=1, floor=1e-9, signed=True)
    assert similarity.compare(fixed).match.min() > 0.999
    assert not similarity.compare(-fixed).match.any()


def test_the_curvature_is_the_mean_squared_slope_over_the_fixed_variance():
    random = np.random.default_rng(0)
    fixed = random.random((9, 9, 9), np.float32)
    moving = fixed + random.random(fixed.shape, np.float32)
    comparison = LocalCorrelation(fixed, np.ones_like(fixed), radius=1, floor=1e-9).compare(moving)
    terms = []
    for i, j, k in np.ndindex(3, 3, 3):  # the boxes that hold the voxel (4, 4, 4)
        box = np.s_[2 + i : 5 + i, 2 + j : 5 + j, 2 + k : 5 + k]
        slope = stats.linregress(moving[box].ravel(), fixed[box].ravel()).slope
        terms.append(slope**2 / fixed[box].var())
    assert comparison.curvature[4, 4, 4] == pytest.approx(np.mean(terms), rel=1e-3)


def test_a_flat_region_and_a_weight_of_zero_do_not_count():
    fixed = np.random.default_rng(0).random((7, 7, 7), np.float32)
    weighted = LocalCorrelation(fixed, np.ones_like(fixed), radius=1, floor=1e-3)
    assert weighted.compare(np.ones_like(fixed)).match.max() < 1e-6
    unweighted = LocalCorrelation(fixed, np.zeros_like(fixed), radius=1, floor=1e-3)
    assert not np.any(unweighted.compare(fixed))
