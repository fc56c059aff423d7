"""The joint histogram, against numpy's and finite differences."""

import numpy as np

from rodentspm.kernels.histogram import derivative_by_position, joint_counts


def test_whole_positions_give_numpys_histogram_of_the_points_in_view():
    random = np.random.default_rng(0)
    fixed, moving = random.integers(0, 5, (2, 200))
    in_view = random.random(200) > 0.3
    expected = np.histogram2d(fixed[in_view], moving[in_view], np.arange(7))[0]
    np.testing.assert_array_equal(joint_counts(fixed, moving.astype("f4"), in_view, 6), expected)


def test_a_point_is_shared_between_the_two_bins_around_it():
    counts = joint_counts(np.array([2]), np.array([0.25], "f4"), np.array([True]), 3)
    np.testing.assert_array_equal(counts, [[0, 0, 0], [0, 0, 0], [0.75, 0.25, 0]])


def test_the_derivative_by_position_is_the_change_of_a_linear_measure():
    by_count = np.random.default_rng(0).random((4, 4))
    fixed = np.array([0, 3, 1])
    positions = np.array([0.25, 2.5, 1.5], "f4")
    in_view = np.array([True, True, False])
    before = joint_counts(fixed, positions, in_view, 4)
    expected = []
    for nudge in np.eye(3, dtype="f4") / 8:
        after = joint_counts(fixed, positions + nudge, in_view, 4)
        expected.append(8 * np.sum(by_count * (after - before)))
    np.testing.assert_allclose(
        derivative_by_position(fixed, positions, in_view, by_count), expected, rtol=1e-6
    )
