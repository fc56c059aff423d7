from math import comb

import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.stats.inference.relabelling import blocks_of, log_relabellings, relabel

GROUPS = Design(np.repeat(np.eye(2), 4, axis=0), ("a", "b"))
ONE_SAMPLE = Design(np.ones((8, 1)), ("mean",))
PAIRS = Design(
    np.c_[np.tile(np.eye(2), (4, 1)), np.repeat(np.eye(4), 2, axis=0)],
    tuple("abcdef"),
    ("condition",) * 2 + ("block",) * 4,
)
DIFFERENCE = Contrast("a > b", np.array([1, -1]))
MEAN = Contrast("mean", np.ones(1))
LITTERS = np.repeat(list("wxyz"), 2)


@pytest.mark.parametrize(
    ("design", "contrast", "blocks", "scheme", "count"),
    [
        (GROUPS, DIFFERENCE, None, "relabellings", comb(8, 4)),
        (GROUPS, DIFFERENCE, LITTERS, "relabellings of whole blocks", comb(4, 2)),
        (GROUPS, DIFFERENCE, np.tile([0, 1], 4), "relabellings within blocks", comb(4, 2) ** 2),
        (PAIRS, DIFFERENCE, None, "relabellings within blocks", 2**4),
        (ONE_SAMPLE, MEAN, None, "sign flips", 2**8),
        (ONE_SAMPLE, MEAN, LITTERS, "sign flips of whole blocks", 2**4),
    ],
)
def test_each_scheme_lists_all_its_relabellings_once(design, contrast, blocks, scheme, count):
    relabellings = relabel(design, contrast, blocks, 1000, 0)
    assert (relabellings.scheme, relabellings.possible) == (scheme, count)
    assert relabellings.smallest_p == pytest.approx(1 / count)
    signs = np.sign(relabellings.bases[:, 0])
    assert len(signs) == len(np.unique(signs, axis=0)) == count
    np.testing.assert_array_equal(signs[0], design.matrix @ design.contrast_rows(contrast)[0])


def test_random_relabellings_start_with_the_true_one_and_keep_to_their_blocks():
    relabellings = relabel(PAIRS, DIFFERENCE, None, 10, 3)
    signs = np.sign(relabellings.bases[:, 0])
    assert str(relabellings).startswith("10 random relabellings within blocks")
    assert signs[0].tolist() == [1, -1] * 4
    np.testing.assert_array_equal(signs[:, 0::2], -signs[:, 1::2])


def test_every_basis_is_orthonormal_with_a_covariate():
    design = Design(np.c_[GROUPS.matrix, np.random.default_rng(0).normal(25, 3, 8)], ("a", "b", "weight"))
    for basis in relabel(design, DIFFERENCE, None, 20, 0).bases:
        np.testing.assert_allclose(basis @ basis.T, np.eye(2), atol=1e-12)


def test_an_f_contrast_ties_with_the_reversed_labels():
    contrast = Contrast("F", DIFFERENCE.weights, "F")
    assert relabel(GROUPS, contrast, None, 1000, 0).smallest_p == pytest.approx(2 / comb(8, 4))


def test_block_columns_and_covariances_link_scans_but_a_constant_does_not():
    within_pairs = np.kron(np.eye(4), [[0, 1], [1, 0]])
    covarying = Design(GROUPS.matrix, GROUPS.columns, components=(np.eye(8), within_pairs))
    assert blocks_of(PAIRS).tolist() == blocks_of(covarying).tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert blocks_of(Design(np.ones((3, 1)), ("mean",), ("block",))).tolist() == [0, 1, 2]


def test_each_scan_needs_a_block():
    with pytest.raises(InputError, match="3 block numbers for 8 scans"):
        relabel(GROUPS, DIFFERENCE, np.arange(3), 100, 0)


@pytest.mark.parametrize(
    ("blocks", "most", "remedy"), [(LITTERS, 100, "animals"), (None, 10, "`permutations`")]
)
def test_a_test_that_cannot_be_significant_says_what_it_takes(caplog, blocks, most, remedy):
    log_relabellings(relabel(GROUPS, DIFFERENCE, blocks, most, 0), "a > b")
    assert "can never reach p < 0.05" in caplog.text
    assert f"It takes more {remedy}." in caplog.text
