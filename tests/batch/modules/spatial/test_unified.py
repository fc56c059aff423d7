"""The warp's penalty that a batch's weights stand for."""

import numpy as np
import pytest

from rodentspm.batch.modules.spatial.unified import warp_regularisation

SPM12_WEIGHTS = np.array([0, 0.001, 0.5, 0.05, 0.2])


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        (None, 1),
        (SPM12_WEIGHTS, 1),
        (3 * SPM12_WEIGHTS, 3),
        (np.array([8.0]), 2),
        (np.zeros(5), 0.05),
        (np.array([1e9]), 1000),
    ],
)
def test_the_penalty_follows_the_weights_within_limits(weights, expected):
    assert warp_regularisation(weights, noise_fwhm=0, sampling=None) == pytest.approx(expected)


def test_smooth_noise_stiffens_the_warp_only_if_the_sampling_is_given():
    assert warp_regularisation(None, noise_fwhm=3, sampling=4) == pytest.approx(1.25**3)
    assert warp_regularisation(None, noise_fwhm=3, sampling=None) == 1
