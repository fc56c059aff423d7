import numpy as np
from hypothesis import given, strategies as st
from skimage import measure, morphology

from rodentspm.stats.inference.clusters import find_clusters


@given(st.integers(0, 1000))
def test_clusters_and_peaks_are_those_of_scikit_image(seed):
    values = np.random.default_rng(seed).random((7, 6, 5))
    above = values > 0.8
    clusters = find_clusters(values, above)
    expected_labels = measure.label(above, connectivity=2)
    expected_peaks = np.argwhere(morphology.local_maxima(values, connectivity=2) & above)
    assert sorted(clusters.sizes) == sorted(np.bincount(expected_labels.ravel())[1:])
    assert sorted(clusters.peaks.tolist()) == expected_peaks.tolist()
    highest = [values[clusters.labels == number].max() for number in range(1, len(clusters.sizes) + 1)]
    assert highest == sorted(highest, reverse=True)


def test_tied_peaks_are_in_spms_order_with_x_fastest():
    values = np.zeros((3, 3, 3))
    values[0, 0, 2] = values[2, 0, 0] = values[0, 2, 0] = 1
    assert find_clusters(values, values > 0).peaks.tolist() == [[2, 0, 0], [0, 2, 0], [0, 0, 2]]


def test_a_higher_voxel_outside_the_mask_hides_no_peak():
    values = np.array([1.0, 2, 3]).reshape(3, 1, 1)
    assert find_clusters(values, values < 3).peaks.tolist() == [[1, 0, 0]]


def test_nothing_above_the_threshold_gives_no_cluster():
    clusters = find_clusters(np.ones((2, 2, 2)), np.zeros((2, 2, 2), bool))
    assert clusters.sizes.size == clusters.peaks.size == clusters.labels.max() == 0


def test_clusters_join_by_edges_but_not_by_corners():
    values = np.zeros((4, 4, 4))
    values[0, 0, 0], values[1, 1, 0], values[2, 2, 1] = 1, 2, 3
    clusters = find_clusters(values, values > 0)
    assert clusters.sizes.tolist() == [1, 2]
    assert clusters.peaks.tolist() == [[2, 2, 1], [1, 1, 0]]
