"""The mixture of Gaussians, against scipy's densities and planted moments."""

import numpy as np
import pytest
from scipy import special, stats

from rodentspm.segmentation.mixture import Mixture, normalise_logs

MEANS = np.array([[1.0, 2.0], [-3.0, 0.5]])
COVARIANCES = np.array([[[1.0, 0.4], [0.4, 0.5]], [[2.0, -0.3], [-0.3, 1.0]]])


def test_the_fit_has_the_weighted_moments_of_the_values():
    random = np.random.default_rng(0)
    values = random.multivariate_normal(MEANS[0], COVARIANCES[0], 5000).T.astype("f4")
    first = random.random(5000, np.float32) / 2
    memberships = np.array([first, 1 - first])
    mixture = Mixture.fit(np.array([0, 0]), values, memberships)
    np.testing.assert_allclose(mixture.shares, memberships.mean(axis=1), atol=1e-3)
    for weights, mean, covariance in zip(memberships, mixture.means, mixture.covariances, strict=True):
        np.testing.assert_allclose(mean, np.average(values, axis=1, weights=weights), rtol=1e-4)
        np.testing.assert_allclose(covariance, np.cov(values, aweights=weights, bias=True), rtol=3e-3)


def test_log_densities_equal_scipys():
    values = np.random.default_rng(0).standard_normal((2, 20), np.float32)
    shares = np.array([0.3, 0.7])
    expected = [
        np.log(share) + stats.multivariate_normal(mean, covariance).logpdf(values.T)
        for share, mean, covariance in zip(shares, MEANS, COVARIANCES, strict=True)
    ]
    mixture = Mixture(np.array([0, 0]), shares, MEANS, COVARIANCES)
    np.testing.assert_allclose(mixture.log_densities(values), expected, atol=1e-3)


def test_a_split_into_two_keeps_the_mean_and_variance_and_one_gaussian_stays_as_it_is():
    mixture = Mixture(np.arange(2), np.ones(2), np.array([[1.0], [5.0]]), np.full((2, 1, 1), 4.0)).split(
        [2, 1]
    )
    assert mixture.classes.tolist() == [0, 0, 1]
    assert mixture.means[:2].mean() == pytest.approx(1)
    assert mixture.means[:2].var() + mixture.covariances[:2].mean() == pytest.approx(4)
    assert (mixture.means[2].item(), mixture.covariances[2].item()) == (5, 4)


def test_normalising_logs_gives_scipys_softmax_and_log_sum():
    logs = 1000 + 10 * np.random.default_rng(0).standard_normal((4, 30))
    probabilities = logs.copy()
    np.testing.assert_allclose(normalise_logs(probabilities), special.logsumexp(logs, axis=0))
    np.testing.assert_allclose(probabilities, special.softmax(logs, axis=0), atol=1e-12)
