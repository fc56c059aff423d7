import numpy as np
import pytest
from skimage.filters import threshold_otsu

from rodentspm import InputError
from rodentspm.images.foreground import find_foreground, otsu_threshold

RADIUS = np.linalg.norm(np.indices((30, 30, 30)) - 14.5, axis=0)
BALL = RADIUS < 11


def test_otsus_threshold_is_scikit_images():
    random = np.random.default_rng(0)
    sample = np.r_[0, random.normal(20, 5, 3000), random.normal(60, 12, 1000)].clip(0)
    half_bin = sample.max() / 128 / 2  # scikit-image gives the centre of the last bin below
    assert otsu_threshold(sample) == pytest.approx(threshold_otsu(sample, 128) + half_bin)


@pytest.mark.parametrize(("background", "tissue"), [(0, 100), (-1000, 40), (255, 55)])
def test_an_extracted_brain_is_found_on_any_background(background, tissue):
    foreground = find_foreground(np.where(BALL, tissue, background).astype("f4"), "The scan")
    np.testing.assert_array_equal(foreground.mask, BALL)
    assert foreground.background == background
    assert foreground.level == abs(tissue - background)
    assert foreground.stripped


def test_noise_and_a_hot_voxel_do_not_move_the_outline():
    values = 100 * BALL + np.random.default_rng(0).normal(20, 4, BALL.shape)
    values[15, 15, 15] = 1e6
    foreground = find_foreground(values, "The scan")
    assert not foreground.stripped
    assert foreground.level == pytest.approx(100, rel=0.02)
    assert np.mean(foreground.mask != BALL) < 1e-3


def test_a_dark_ventricle_was_not_removed():
    values = np.float32(BALL & (RADIUS > 3))
    np.testing.assert_array_equal(find_foreground(values, "The scan").removed(values), ~BALL)


def test_only_the_flat_end_of_a_slab_is_cut():
    foreground = find_foreground(np.float32(BALL[:, :17]), "The slab")
    assert foreground.cut_faces().tolist() == [[False, False], [False, True], [False, False]]


@pytest.mark.parametrize("value", [0, 7, np.nan])
def test_a_blank_image_is_refused_by_name(value):
    with pytest.raises(InputError, match="The scan is blank"):
        find_foreground(np.full((9, 9, 9), value, "f4"), "The scan")
