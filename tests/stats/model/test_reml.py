import numpy as np
import pytest
from scipy import linalg

from rodentspm import InputError
from rodentspm.stats.design.matrix import Design
from rodentspm.stats.model.reml import estimate_covariance, fit_components, whitening_matrix

GROUPS = np.repeat(np.eye(2), (4, 6), axis=0)
GROUP_VARIANCES = tuple(map(np.diag, GROUPS.T))
MASK = np.ones((6, 6, 6), bool)


def test_one_voxel_gives_each_groups_unbiased_variance():
    values = np.random.default_rng(0).normal(10, GROUPS @ (1, 3))
    covariance, converged = fit_components(np.outer(values, values), GROUPS, GROUP_VARIANCES)
    expected = GROUPS @ (values[:4].var(ddof=1), values[4:].var(ddof=1))
    assert converged
    np.testing.assert_allclose(covariance, np.diag(expected), rtol=1e-8)


def test_an_exact_covariance_of_pairs_is_recovered():
    within_pairs = np.kron(np.eye(5), [[0, 1], [1, 0]])
    truth = 2 * np.eye(10) + 1.2 * within_pairs
    covariance, converged = fit_components(truth, np.ones((10, 1)), (np.eye(10), within_pairs))
    assert converged
    np.testing.assert_allclose(covariance, truth, atol=1e-8)


def test_whitening_is_the_inverse_of_scipys_square_root():
    covariance = np.cov(np.random.default_rng(0).standard_normal((4, 20)))
    np.testing.assert_allclose(whitening_matrix(covariance), linalg.inv(linalg.sqrtm(covariance)), atol=1e-10)


def test_plain_errors_have_the_identity(store_of, make_noise):
    covariance = estimate_covariance(store_of(make_noise(10)), MASK, None, Design(GROUPS, ("a", "b")))
    np.testing.assert_array_equal(covariance, np.eye(10))


def test_with_no_effect_all_voxels_are_pooled(store_of, caplog):
    residuals = np.array([1, -1, 1, -1, 3, -3, 3, -3, 3, -3])
    scans = residuals.reshape(-1, 1, 1, 1) * np.ones(MASK.shape)
    design = Design(GROUPS, ("a", "b"), components=GROUP_VARIANCES)
    covariance = estimate_covariance(store_of(scans), MASK, None, design)
    assert "estimated from all voxels" in caplog.text
    assert np.trace(covariance) == pytest.approx(10)
    assert covariance[-1, -1] / covariance[0, 0] == pytest.approx((54 / 5) / (4 / 3), rel=1e-3)


def test_an_exact_fit_is_refused(store_of):
    scans = (GROUPS @ (1, 2)).reshape(-1, 1, 1, 1) * np.ones(MASK.shape)
    with pytest.raises(InputError, match="fits every voxel exactly"):
        estimate_covariance(
            store_of(scans), MASK, None, Design(GROUPS, ("a", "b"), components=GROUP_VARIANCES)
        )
