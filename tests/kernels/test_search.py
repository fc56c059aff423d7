"""Pattern scores, against numpy's indexing."""

import numpy as np

from rodentspm.kernels.search import pattern_scores


def test_scores_are_weighted_sums_with_a_substitute_for_nan():
    random = np.random.default_rng(0)
    values = random.random(100, np.float32)
    values[::7] = np.nan
    centres = random.integers(20, 80, 6)
    offsets = random.integers(-20, 20, (4, 30))
    weights, missing = random.standard_normal((2, 30), np.float32)
    terms = weights * values[centres[:, None] + offsets[:, None]]
    expected = np.where(np.isnan(terms), missing, terms).sum(axis=-1)
    np.testing.assert_allclose(
        pattern_scores(values, centres, offsets, weights, missing), expected, atol=1e-5
    )
