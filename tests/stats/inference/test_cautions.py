from dataclasses import replace

import numpy as np
import pytest

from rodentspm.stats.design.matrix import Contrast
from rodentspm.stats.inference.cautions import cautions_for
from rodentspm.stats.inference.table import Permuted, Threshold, tabulate


@pytest.fixture
def study(fit_scans, make_noise):
    """Make a one-sample model with so many error degrees of freedom and this FWHM, and its table."""

    def make(error_df, fwhm, threshold):
        model = fit_scans(make_noise(error_df + 1, sigma=1), np.ones((error_df + 1, 1)))
        smoothness = replace(model.smoothness, fwhm=np.array([fwhm, 9, 9]), resels=np.array([1, 4, 5, 2.0]))
        model = replace(model, smoothness=smoothness)
        return model, tabulate(model.test(Contrast("mean", np.ones(1))), threshold)

    return make


@pytest.mark.parametrize(
    ("error_df", "fwhm", "threshold", "phrases"),
    [
        (10, 3, Threshold(0.001), []),
        (6, 6, Threshold(0.001), []),
        (20, 6, Threshold(0.5, "fwe"), []),
        (6, 3, Threshold(0.001), ["too lax"]),
        (3, 6, Threshold(0.001), ["not to be trusted"]),
        (2, 1.5, Threshold(0.01), ["does not hold"]),
        (20, 1.5, Threshold(0.01), ["only 1.5 voxels", "p < 0.01"]),
        (20, 6, Threshold(2, "statistic"), ["Use `inference='permutation'`"]),
    ],
)
def test_each_doubtful_case_gets_its_caution(study, error_df, fwhm, threshold, phrases):
    cautions = cautions_for(*study(error_df, fwhm, threshold))
    assert len(cautions) == len(phrases)
    for caution, phrase in zip(cautions, phrases, strict=True):
        assert phrase in caution


def test_permutation_needs_no_caution(study):
    model, result = study(6, 1.5, Threshold(0.01))
    assert cautions_for(model, replace(result, permuted=Permuted("sign flips", "size", 5.0, None))) == []
