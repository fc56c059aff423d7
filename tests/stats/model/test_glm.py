import numpy as np
import pytest
import statsmodels.api as sm
from scipy import ndimage

from rodentspm import InputError
from rodentspm.images.grid import Grid
from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.stats.inference.table import COLUMNS, Threshold, tabulate
from rodentspm.stats.model import scan_store
from rodentspm.stats.model.glm import fit_model, residual_images

GROUPS = np.repeat(np.eye(3), 4, axis=0)
WEIGHT = np.random.default_rng(0).normal(25, 3, 12)


def fit(scans, matrix, **design):
    grid = Grid(scans.shape[1:], np.eye(4))
    with scan_store.ScanStore(grid, np.ones(grid.shape, bool)) as store:
        for scan in scans:
            store.add(scan)
        names = tuple(f"column {number}" for number in range(1, matrix.shape[1] + 1))
        return fit_model(store, Design(matrix, names, **design), store.usable())


def noise(count, shape=(4, 4, 4), sigma=0, seed=1):
    values = np.random.default_rng(seed).standard_normal((count, *shape))
    return ndimage.gaussian_filter(values, (0, *np.broadcast_to(sigma, 3)), mode="wrap").astype("f4")


@pytest.mark.filterwarnings("ignore:.*rank")
@pytest.mark.parametrize("constant", [False, True], ids=["full rank", "rank deficient"])
@pytest.mark.parametrize("unequal", [False, True], ids=["OLS", "GLS"])
def test_estimates_t_and_f_equal_statsmodels(constant, unequal):
    matrix = np.c_[GROUPS, WEIGHT, np.ones((12, int(constant)))]
    scans = 10 + noise(12) * (GROUPS @ (1, 2, 3)).reshape(-1, 1, 1, 1).astype("f4")
    model = fit(scans, matrix, components=tuple(map(np.diag, GROUPS.T)) if unequal else ())
    expected = [
        sm.GLS(voxel, matrix, model.covariance).fit() for voxel in scans.reshape(12, -1).T.astype(float)
    ]
    variance = np.array([result.scale for result in expected])
    steadied = variance + 0.001 * variance.max()
    np.testing.assert_allclose(model.betas.T, [result.params for result in expected], atol=1e-8)
    np.testing.assert_allclose(model.mean_square, steadied)

    rows = np.eye(matrix.shape[1])[:2] - np.eye(matrix.shape[1])[1:3]
    t = [result.t_test(rows[0]).tvalue.item() for result in expected] * np.sqrt(variance / steadied)
    f = [result.f_test(rows).fvalue for result in expected] * variance / steadied
    np.testing.assert_allclose(model.test(Contrast("t", np.array([1, -1]))).values.ravel(), t, atol=1e-5)
    for weights in (rows, np.eye(3) - 1 / 3, np.array([[1, -1, 0], [2, -2, 0], [0, 1, -1]])):
        statistic = model.test(Contrast("F", weights, "F"))
        np.testing.assert_allclose(statistic.values.ravel(), f, rtol=1e-5)
        assert statistic.field.df == (2, 8)


def test_a_covariates_units_do_not_matter():
    maps = [
        fit(noise(12), np.c_[GROUPS, WEIGHT * unit]).test(Contrast("", np.array([0, 0, 0, 1])))
        for unit in (1, 1e-7, 1e7)
    ]
    for other in maps[1:]:
        np.testing.assert_allclose(other.values, maps[0].values, atol=1e-4)


def test_planted_variances_are_recovered():
    matrix = np.repeat(np.eye(2), 15, axis=0)
    scans = 100 + noise(30, (12, 12, 12)) * (matrix @ (1, 2)).reshape(-1, 1, 1, 1)
    covariance = fit(scans, matrix, components=tuple(map(np.diag, matrix.T))).covariance
    assert covariance[-1, -1] / covariance[0, 0] == pytest.approx(4, rel=0.12)


@pytest.mark.parametrize("count", [12, 100])
def test_planted_smoothness_is_recovered(count):
    sigma = np.array([1.5, 2.0, 2.5])
    model = fit(noise(count, (36, 36, 36), sigma), np.ones((count, 1)))
    np.testing.assert_allclose(model.smoothness.fwhm, sigma * np.sqrt(8 * np.log(2)), rtol=0.09)


def test_the_size_of_a_slab_changes_nothing(monkeypatch):
    scans = noise(12, (9, 8, 7), 1)
    scans[3, 4, :3] = scans[5, 0] = np.nan
    whole = fit(scans, GROUPS)
    monkeypatch.setattr(scan_store, "SLAB_VALUES", 1)
    in_planes = fit(scans, GROUPS)
    assert whole.mask.sum() == 8 * 8 * 7 - 3 * 7
    np.testing.assert_allclose(in_planes.betas, whole.betas)
    np.testing.assert_allclose(in_planes.smoothness.resels_per_voxel, whole.smoothness.resels_per_voxel)


@pytest.mark.slow
def test_peak_fwe_holds_under_the_null():
    hits = 0
    for seed in range(150):
        statistic = fit(noise(12, (14, 14, 14), 2, seed), np.ones((12, 1))).test(Contrast("", np.ones(1)))
        hits += statistic.values.max() > statistic.field.height_fwe(0.2)
    assert 10 <= hits <= 42  # 30 if exact; it is known to be conservative


def test_no_voxel_above_the_threshold_gives_an_empty_table():
    statistic = fit(noise(12), GROUPS).test(Contrast("", np.array([1, -1])))
    for threshold in (Threshold(1e-9), Threshold(1e-6, "fdr"), Threshold(0.2, extent=1000)):
        result = tabulate(statistic, threshold)
        assert result.rows.empty
        assert not result.labels.any()
        assert tuple(result.rows)[:-1] == COLUMNS


def test_designs_and_contrasts_that_cannot_work_name_their_columns():
    with pytest.raises(InputError, match=r"no degrees of freedom.*'a', 'b'"):
        Design(np.eye(2), ("a", "b"))
    design = Design(np.c_[GROUPS, GROUPS[:, 0], WEIGHT], ("a", "b", "c", "sex", "weight"))
    with pytest.raises(InputError, match="the columns 'a', 'sex' are confounded"):
        design.contrast_rows(Contrast("a > b", np.array([1, -1])))
    assert design.contrast_rows(Contrast("b > c", np.array([0, 1, -1]))).tolist() == [[0, 1, -1, 0, 0]]


def test_residual_images_are_the_scaled_scans_less_their_groups_means(store_of):
    scans = noise(18)  # more than are computed in one pass
    factors = np.linspace(1, 2, 18)
    store = store_of(scans)
    model = fit_model(store, Design(np.repeat(np.eye(2), 9, axis=0), ("a", "b")), store.usable(), factors)
    by_group = (scans * factors.reshape(-1, 1, 1, 1)).reshape(2, 9, 4, 4, 4)
    expected = (by_group - by_group.mean(axis=1, keepdims=True)).reshape(scans.shape)
    np.testing.assert_allclose(list(residual_images(store, model, factors)), expected, atol=1e-6)
