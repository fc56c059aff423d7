"""Permutation against brute force, and TFCE against its definition."""

from itertools import combinations, permutations, product

import numba
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, strategies as st
from scipy import ndimage

from rodentspm import InputError
from rodentspm.images.grid import Grid
from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.stats.inference.permutation import Permuter, Pooled, critical_value, permutation_p_values
from rodentspm.stats.inference.permuted_table import InferenceMethod, tabulate_permuted
from rodentspm.stats.inference.relabelling import relabel
from rodentspm.stats.inference.table import Threshold
from rodentspm.stats.model.glm import fit_model
from rodentspm.stats.model.scan_store import ScanStore

SHAPE = (9, 8, 7)
EIGHTEEN = ndimage.generate_binary_structure(3, 2)
MASK = np.random.default_rng(0).random(SHAPE) < 0.93


def images(count, effect, seed=1):
    noise = ndimage.gaussian_filter(
        np.random.default_rng(seed).standard_normal((count, *SHAPE)), (0, 0.9, 0.9, 0.9)
    )
    noise[:, 2:6, 2:5, 2:5] += 0.3 * np.reshape(effect, (-1, 1, 1, 1))
    return noise.astype("f4")


def statistic(values, matrix, weights):
    """The textbook t or F, with SPM's offset on the variance."""
    rows = np.atleast_2d(weights)
    inverse = np.linalg.pinv(matrix)
    betas = inverse @ values
    variance = np.square(values - matrix @ betas).sum(axis=0) / (len(matrix) - np.linalg.matrix_rank(matrix))
    variance = variance + variance.max() / 1000
    spread = rows @ inverse @ inverse.T @ rows.T
    effect = rows @ betas
    volume = np.zeros(SHAPE)
    if np.ndim(weights) == 1:
        volume[MASK] = effect[0] / np.sqrt(variance * spread.item())
    else:
        volume[MASK] = (effect * np.linalg.solve(spread, effect)).sum(axis=0) / len(rows) / variance
    return volume


def table(data, design, weights, threshold, method):
    contrast = Contrast("c", np.array(weights, float), "T" if np.ndim(weights) == 1 else "F")
    with ScanStore(Grid(SHAPE, np.eye(4)), MASK) as store:
        for image in data:
            store.add(image)
        fitted = fit_model(store, design, MASK).test(contrast)
    return tabulate_permuted(
        fitted, data[:, MASK], MASK, method.relabellings(design, contrast), threshold, method
    )


def direct_tfce(volume):
    """Between two neighbouring heights the clusters do not change, so the integral is a sum."""
    total = np.zeros(SHAPE)
    below = 0.0
    for height in np.unique(volume[volume > 0]):
        labels = ndimage.label(volume >= height, EIGHTEEN)[0]
        total += (labels > 0) * np.sqrt(np.bincount(labels.ravel())[labels]) * (height**3 - below**3) / 3
        below = height
    return total


def two_groups():
    design = Design(np.repeat(np.eye(2), (4, 3), axis=0), ("a", "b"))
    data = images(7, [2] * 4 + [0] * 3) + 5
    splits = (np.isin(range(7), chosen) for chosen in combinations(range(7), 4))
    return data, design, [1, -1], None, [(data[:, MASK], np.c_[split, ~split] * 1.0) for split in splits]


def one_sample():
    data = images(6, [1] * 6)
    flips = [(data[:, MASK] * np.c_[list(signs)], np.ones((6, 1))) for signs in product((1, -1), repeat=6)]
    return data, Design(np.ones((6, 1)), ("mean",)), [1], None, flips


def pairs():
    matrix = np.c_[np.tile(np.eye(2), (5, 1)), np.repeat(np.eye(5), 2, axis=0)]
    data = images(10, [1, 0] * 5)
    data += np.repeat(images(5, [0] * 5, 2), 2, axis=0) * 4
    orders = (np.arange(10) ^ np.repeat(swaps, 2) for swaps in product((0, 1), repeat=5))
    design = Design(matrix, tuple("abcdefg"), ("condition",) * 2 + ("block",) * 5)
    return data, design, [1, -1, 0, 0, 0, 0, 0], None, [(data[order][:, MASK], matrix) for order in orders]


def covariate():
    matrix = np.c_[np.repeat(np.eye(2), 3, axis=0), [3, 1, 4, 1.5, 9, 2]]
    data = images(6, matrix[:, 0] + matrix[:, 2])
    nuisance = np.c_[np.ones(6), matrix[:, 2]]
    fitted = nuisance @ np.linalg.lstsq(nuisance, data[:, MASK])[0]
    shuffled = [(fitted + (data[:, MASK] - fitted)[list(order)], matrix) for order in permutations(range(6))]
    return data, Design(matrix, tuple("abc")), [1, -1, 0], None, shuffled


def three_groups():
    matrix = np.repeat(np.eye(3), 2, axis=0)
    data = images(6, [2, 2, 1, 1, 0, 0])
    labels = sorted(set(permutations([0, 0, 1, 1, 2, 2])))
    return (
        data,
        Design(matrix, tuple("abc")),
        [[1, -1, 0], [0, 1, -1]],
        None,
        [(data[:, MASK], np.eye(3)[list(groups)]) for groups in labels],
    )


def litters():
    litter = np.repeat(range(6), (2, 3, 1, 2, 2, 1))
    data = images(11, litter < 3)
    splits = [np.isin(litter, chosen) for chosen in combinations(range(6), 3)]
    matrices = [np.c_[split, ~split] * 1.0 for split in splits]
    return (
        data,
        Design(matrices[0], ("a", "b")),
        [1, -1],
        litter,
        [(data[:, MASK], matrix) for matrix in matrices],
    )


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["size", "mass"])
@pytest.mark.parametrize("case", [two_groups, one_sample, pairs, covariate, three_groups, litters])
def test_p_values_equal_a_count_over_all_relabellings(case, measure):
    data, design, weights, blocks, relabelled = case()
    result = table(
        data,
        design,
        weights,
        Threshold(0.05),
        InferenceMethod("permutation", cluster_measure=measure, blocks=blocks),
    )
    maps = np.array([statistic(values, matrix, weights) for values, matrix in relabelled])

    def scores(volume):
        labels, count = ndimage.label(volume > result.height, EIGHTEEN)
        return ndimage.sum_labels(
            volume - result.height if measure == "mass" else labels > 0, labels, np.arange(count) + 1
        )

    null = [scores(volume) for volume in maps]
    rows = result.rows
    assert f"all {len(maps)} " in result.permuted.scheme and len(rows) > 1
    np.testing.assert_allclose(result.statistic.values, maps[0], rtol=1e-4, atol=1e-4)
    for row in rows.itertuples():
        voxel = tuple(int(n) for n in (row.x, row.y, row.z))
        assert row.peak_p_fwe == np.mean(maps.max(axis=(1, 2, 3)) >= maps[0][voxel] - 1e-8)
        assert row.peak_p_unc == np.mean(maps[:, *voxel] >= maps[0][voxel] - 1e-8)
    for row in rows.dropna(subset="cluster_k").itertuples():
        observed = scores(maps[0] * (result.labels == row.cluster))[0] - 1e-8
        assert row.cluster_p_fwe == np.mean([clusters.max(initial=0) >= observed for clusters in null])
        assert row.cluster_p_unc == np.mean(np.concatenate(null) >= observed)
    assert rows.set_p[0] == np.mean([len(clusters) >= len(null[0]) for clusters in null])


@pytest.mark.slow
def test_tfce_equals_its_definition_and_its_p_values_a_count():
    data, design, weights, _, relabelled = two_groups()
    result = table(data, design, weights, Threshold(0.1, "tfce"), InferenceMethod("tfce"))
    scores = np.array([direct_tfce(statistic(values, matrix, weights)) for values, matrix in relabelled])
    np.testing.assert_allclose(result.permuted.tfce[0], scores[0], rtol=1e-4, atol=1e-4)
    p = np.mean(scores.max(axis=(1, 2, 3))[:, None] >= scores[0][MASK], axis=0)
    np.testing.assert_array_equal(result.permuted.tfce[1][MASK], p)
    assert (p < 0.1).any() and np.array_equal(result.labels[MASK] > 0, p < 0.1)


def test_an_fwe_height_keeps_exactly_the_peaks_under_that_p():
    data, design, weights, *_ = one_sample()
    every, kept = (
        table(data, design, weights, threshold, InferenceMethod("permutation")).rows
        for threshold in (Threshold(0.05), Threshold(0.1, "fwe"))
    )
    assert (kept.peak_p_fwe <= 0.1).all() and set(every.query("peak_p_fwe <= 0.1").peak_stat) <= set(
        kept.peak_stat
    )
    assert len(kept)


def test_the_seed_decides_and_the_threads_do_not():
    design = Design(np.repeat(np.eye(2), 8, axis=0), ("a", "b"))
    data = images(16, [1] * 8 + [0] * 8)

    def maxima(seed, threads):
        numba.set_num_threads(threads)
        relabellings = relabel(design, Contrast("c", np.array([1, -1])), None, 100, seed)
        null = Permuter(data[:, MASK], MASK, relabellings, True, 14).run([2], tfce=True)
        return np.r_[null.maxima, null.enhanced_maxima, null.above[0]["mass"].maxima()]

    most = numba.config.NUMBA_NUM_THREADS
    np.testing.assert_array_equal(maxima(0, 1), maxima(0, most))
    assert not np.array_equal(maxima(0, most), maxima(1, most))


@pytest.mark.parametrize(
    ("case", "smallest"), [(two_groups, 1 / 35), (pairs, 1 / 32), (three_groups, 6 / 90), (litters, 1 / 20)]
)
def test_the_smallest_p_is_known_beforehand(case, smallest):
    _, design, weights, blocks, _ = case()
    contrast = Contrast("c", np.array(weights), "T" if np.ndim(weights) == 1 else "F")
    assert relabel(design, contrast, blocks, 5000, 0).smallest_p == pytest.approx(smallest)


def test_a_design_that_no_exchange_changes_is_refused():
    design = Design(np.repeat(np.eye(2), 3, axis=0), ("a", "b"))
    with pytest.raises(InputError, match="cannot be permuted"):
        relabel(design, Contrast("F", np.array([[1, -1]]), "F"), np.repeat([0, 1], 3), 100, 0)


@pytest.mark.slow
@given(st.integers(0, 10_000), st.floats(1e-3, 1e3))
def test_the_true_labels_give_statsmodels_t_for_any_design(seed, unit):
    random = np.random.default_rng(seed)
    matrix = np.c_[np.ones(9), unit * random.standard_normal((9, 2))]
    weights = random.integers(1, 3, 3) * [seed % 2, 1, -1]
    values = 100 + random.standard_normal((9, 1)).astype("f4")
    relabellings = relabel(Design(matrix, tuple("abc")), Contrast("c", weights), None, 5, seed)
    t = Permuter(values, np.ones((1, 1, 1), bool), relabellings, True, 6).run().observed[0]
    assert t * np.sqrt(1.001) == pytest.approx(
        sm.OLS(values.astype(float), matrix).fit().t_test(weights).tvalue.item(), rel=2e-3, abs=1e-3
    )


def test_a_tie_in_all_but_rounding_counts_as_reaching():
    assert permutation_p_values(np.array([1, 2, 3, 4.0]), np.array([3 + 1e-7, 3.1, 5])).tolist() == [
        0.5,
        0.25,
        0,
    ]


def test_exactly_the_values_above_the_critical_one_are_significant():
    null = np.arange(1.0, 101)
    assert (
        null[null > critical_value(null, 0.29)].tolist()
        == null[permutation_p_values(null, null) <= 0.29].tolist()
    )


def test_pooled_values_belong_to_their_relabellings():
    pooled = Pooled(np.array([5.0, 2, 7, 1, 3]), counts=np.array([2, 0, 3]))
    assert pooled.observed.tolist() == [5, 2]
    assert pooled.maxima().tolist() == [5, 0, 7]
    assert pooled.at_least(3).tolist() == [1, 0, 2]
