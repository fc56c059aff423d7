import numpy as np
import pytest

from rodentspm.images.slice_timing import shift_in_time

TIMES = np.arange(60)


def signal(times):
    return 100 + 0.2 * times + np.sin(0.5 * times)


@pytest.mark.parametrize("shift", [-0.5, 0.25, 0.9])
def test_a_drifting_sine_is_read_at_the_later_time(shift):
    # The kink at each end rings a little. Without the shift, the error would be 0.17 or more.
    shifted = shift_in_time(signal(TIMES), shift)
    np.testing.assert_allclose(shifted[5:-5], signal(TIMES + shift)[5:-5], atol=0.02)


@pytest.mark.parametrize("volumes", [0, 1, 2])
def test_a_shift_by_whole_volumes_is_exact_for_every_voxel(volumes):
    series = np.random.default_rng(0).random((2, 3, 11))
    shifted = shift_in_time(series, volumes)
    np.testing.assert_allclose(shifted[..., : 11 - volumes], series[..., volumes:], atol=1e-6)
