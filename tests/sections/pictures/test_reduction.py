"""From grey levels to a coarse map of optical density."""

import numpy as np
import pytest
from skimage.measure import block_reduce

from rodentspm.sections.pictures.reduction import block_means, enlarging_matrix, reduce_picture


def test_block_means_agree_with_scikit_image():
    grey = np.random.default_rng(0).integers(0, 256, (13, 17)).astype("u1")
    np.testing.assert_allclose(block_means(grey, 3), block_reduce(grey[:12, :15], 3, np.mean), rtol=1e-6)


def test_a_block_lies_at_the_mean_of_its_pixels():
    rows, columns = (block_means(index, 4) for index in np.indices((20, 20)))
    assert enlarging_matrix(4) @ (2, 3, 1) == pytest.approx((rows[2, 3], columns[2, 3], 1))


@pytest.mark.parametrize("light_on_dark", [False, True])
def test_a_tenth_of_the_light_has_a_density_of_1(light_on_dark):
    grey = np.full((64, 64), 200, "u1")
    grey[20:44, 20:44] = 20
    reduced = reduce_picture(255 - grey if light_on_dark else grey, 255, 2)
    assert reduced.light_on_dark == light_on_dark
    assert (reduced.density[16, 16], reduced.density[0, 0]) == pytest.approx((1, 0))


def test_the_noise_is_that_of_the_background_and_padding_is_ignored():
    grey = 200 * 10 ** (0.01 * np.random.default_rng(0).standard_normal((200, 200)))
    grey[:, :10] = 0
    reduced = reduce_picture(grey, 255, 1)
    assert reduced.background == pytest.approx(200, rel=0.002)
    assert reduced.noise == pytest.approx(0.01, rel=0.1)
    assert not reduced.density[:, :10].any()
