"""Statistic maps, clusters and TFCE, against scipy's tests and labelling."""

import numpy as np
from scipy import ndimage, stats

from rodentspm.kernels.permutation import clusters, enhance, statistics

SHAPE = (5, 6, 7)


def lattice():
    """Describe a full mask of SHAPE, in which voxels touch by their faces, as the kernels take it."""
    numbers = np.pad(np.arange(np.prod(SHAPE), dtype=np.int32).reshape(SHAPE), 1, constant_values=-1)
    strides = np.array(numbers.strides) // numbers.itemsize
    return np.flatnonzero(numbers >= 0), numbers.ravel(), np.r_[strides, -strides]


def random_maps():
    return np.random.default_rng(0).standard_normal((2, np.prod(SHAPE)), np.float32)


def group_statistics(values, groups, signed, variance_offset=0.0):
    """Test the differences between `groups`, with the mean as the only nuisance."""
    indicators = np.eye(groups.max() + 1)[groups]
    basis, triangle = np.linalg.qr(np.c_[np.ones(len(groups)), indicators[:, 1:]])
    basis = (basis * np.sign(np.diag(triangle)))[:, 1:]
    residuals = (values - values.mean(axis=0)).astype("f4")
    totals = np.square(residuals, dtype=float).sum(axis=0)
    tested = basis.shape[1]
    df = len(groups) - tested - 1
    return statistics(residuals, totals, basis.T[None].copy(), tested, signed, df, variance_offset)[0]


def test_t_and_f_maps_equal_scipys_across_several_tiles():
    values = np.random.default_rng(0).standard_normal((12, 1100))
    t = stats.ttest_ind(values[1::2], values[::2]).statistic
    np.testing.assert_allclose(group_statistics(values, np.arange(12) % 2, True), t, atol=1e-4)
    f = stats.f_oneway(values[::3], values[1::3], values[2::3]).statistic
    np.testing.assert_allclose(group_statistics(values, np.arange(12) % 3, False), f, atol=1e-4)


def test_the_variance_offset_is_a_share_of_the_largest_variance():
    values = np.random.default_rng(0).standard_normal((12, 1)) * [1, 0.1]
    plain = group_statistics(values, np.arange(12) % 2, True)
    offset = group_statistics(values, np.arange(12) % 2, True, variance_offset=0.01)
    np.testing.assert_allclose(offset, plain / np.sqrt([1.01, 2]), rtol=1e-5)


def test_cluster_sizes_masses_and_peaks_equal_scipys():
    maps = random_maps()
    measures, lengths = clusters(maps, 0.5, *lattice())
    faces = ndimage.generate_binary_structure(3, 1)
    for image, rows, row_lengths in zip(maps.reshape(-1, *SHAPE), measures, lengths, strict=True):
        labels = ndimage.label(image > 0.5)[0].ravel()
        sizes = np.bincount(labels)[1:]
        masses = np.bincount(labels, image.ravel() - 0.5)[1:]
        peaks = image[(image > 0.5) & (image == ndimage.maximum_filter(image, footprint=faces))]
        for row, length, expected in zip(rows, row_lengths, (sizes, masses, peaks), strict=True):
            np.testing.assert_allclose(np.sort(row[:length]), np.sort(expected), rtol=1e-5)


def test_tfce_equals_its_integral_taken_threshold_by_threshold():
    maps = random_maps()
    enhanced = enhance(maps, np.argsort(-maps, axis=1).astype(np.int32), *lattice())
    for image, result in zip(maps.reshape(-1, *SHAPE).astype(float), enhanced, strict=True):
        expected = np.zeros(image.size)
        bottom = 0
        for top in np.sort(image[image > 0]):
            labels = ndimage.label(image >= top)[0].ravel()
            extents = np.where(labels > 0, np.bincount(labels)[labels], 0)
            expected += np.sqrt(extents) * (top**3 - bottom**3) / 3
            bottom = top
        np.testing.assert_allclose(result, expected, rtol=1e-5)
