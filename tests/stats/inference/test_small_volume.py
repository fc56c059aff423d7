from dataclasses import replace

import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume
from rodentspm.stats.design.matrix import Contrast
from rodentspm.stats.inference import small_volume

CENTRE = np.full(3, 2.0)


@pytest.fixture
def model(fit_scans, make_noise):
    """Voxels of 0.5 mm, stored in the order y, z, x, with a FWHM of 1, 2 and 4 mm along x, y and z."""
    affine = np.diag([0.5, 0.5, 0.5, 1])[:, [1, 2, 0, 3]]
    fitted = fit_scans(make_noise(8, (9, 9, 9), sigma=1.5), np.ones((8, 1)), affine)
    return replace(fitted, smoothness=replace(fitted.smoothness, fwhm=np.array([4.0, 8.0, 2.0])))


def test_a_sphere_has_worsleys_resel_counts_and_includes_its_border(model):
    sphere = small_volume.sphere(model, CENTRE, 1.0)  # the radius is half the mean FWHM
    np.testing.assert_allclose(sphere.resels, [1, 2, np.pi / 2, np.pi / 6])
    assert sphere.inside.sum() == 33  # the points of a cubic lattice within two steps


def test_a_box_takes_the_smoothness_along_its_own_sides(model):
    box = small_volume.box(model, CENTRE, np.array([3.0, 2.0, 1.0]))  # 3, 1 and 1/4 FWHMs
    np.testing.assert_allclose(box.resels, [1, 4.25, 4, 0.75])
    assert box.inside.sum() == 7 * 5 * 3


def test_a_mask_on_a_finer_grid_has_the_resels_of_the_same_box(model):
    mask = Volume(np.ones((13, 9, 5), bool), Grid((13, 9, 5), np.diag([0.25, 0.25, 0.25, 1])))
    np.testing.assert_allclose(small_volume.from_mask(model, mask).resels, [1, 4.25, 4, 0.75])


def test_a_small_volume_lowers_the_corrected_height(model):
    whole = model.test(Contrast("mean", np.ones(1)))
    restricted = small_volume.sphere(model, CENTRE, 1.0).restrict(whole)
    assert restricted.field.voxels == restricted.mask.sum() == 33
    assert restricted.field.height_fwe(0.05) < whole.field.height_fwe(0.05)


def test_a_volume_outside_the_brain_is_refused(model):
    with pytest.raises(InputError, match="no analysed voxel"):
        small_volume.sphere(model, 10 * CENTRE, 1.0).restrict(model.test(Contrast("mean", np.ones(1))))
