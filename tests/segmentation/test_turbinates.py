"""Turbinates in front of a rat's bulbs stay out of its brain mask."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

import rodentspm
from rodentspm.images.resampling import resample
from rodentspm.spaces.template_set import load_template_set


@pytest.mark.slow
@pytest.mark.parametrize("shortening", [0, 1.5])
def test_scrolls_as_bright_as_brain_are_not_taken_for_the_bulbs(shortening, tmp_path):
    rat = load_template_set("rat")
    grid = rat.tissues["soft"].grid.with_voxel_size(0.3)
    grid = grid.box(np.zeros(3, int), np.add(grid.shape, (0, 20, 0)))
    levels = dict(zip(rat.tissues, (0.9, 0.7, 1.4, 0.1, 0.4, 0.0), strict=True))
    values = sum(level * resample(rat.tissues[name], grid, fill=None).data for name, level in levels.items())

    x, y, z = grid.positions()
    brain = rat.mask_on(grid)
    tip = y[brain].max()
    from_axis = np.hypot(x, z - z[brain & (y > tip - 2)].mean())
    is_ahead = y > tip - shortening
    random = np.random.default_rng(0)
    scrolls = ndimage.gaussian_filter(random.standard_normal(grid.shape), (0.8, 3, 0.8))
    values[is_ahead & (y < tip + 4.5) & (from_axis < 3.4)] = 0.1
    nose = is_ahead & (y < tip + 4) & (from_axis < 2.9)
    values[nose & (scrolls > -0.3 * scrolls.std())] = 1
    values = np.abs(ndimage.gaussian_filter(values, 0.4) + 0.03 * random.standard_normal(grid.shape))

    (result,) = rodentspm.segment(nib.Nifti1Image(values, grid.affine), species="rat", out=tmp_path)
    mask = nib.load(result.paths["brainmask"]).get_fdata() > 0
    assert mask[nose].mean() < 0.1
    assert mask[brain & ~is_ahead & (y > tip - 5)].mean() > 0.85
