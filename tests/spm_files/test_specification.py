from dataclasses import replace

import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.images.volume import Frame

FRAME = Frame(None, "the scans", scale=10)


def analysis_mask(specification, folder):
    with specification.stored_scans(FRAME, folder) as (store, mask):
        assert store.count == 8
        np.testing.assert_allclose(store.grid.voxel_size, 0.2)
        return mask


@pytest.mark.parametrize("zero_is_missing", [True, False])
def test_zero_in_a_scan_of_integers_may_be_missing(specification, save_volume, tmp_path, zero_is_missing):
    values = np.full((5, 4, 3), 100, "i2")
    values[0] = 0
    files = [save_volume("cut", values), *specification.files[1:]]
    mask = analysis_mask(replace(specification, files=files, zero_is_missing=zero_is_missing), tmp_path)
    assert mask.sum() == (48 if zero_is_missing else 60)


def test_floors_apply_after_scaling_and_a_poor_scan_is_named(specification, tmp_path, caplog):
    floors = np.r_[55, np.zeros(7)]
    mask = analysis_mask(replace(specification, floors=floors), tmp_path)
    np.testing.assert_array_equal(mask, specification.files[0].values() > 110)
    assert "scan0.nii has the fewest voxels" in caplog.text


def test_a_floor_that_nothing_passes_is_refused(specification, tmp_path):
    with pytest.raises(InputError, match=r"No voxel passes.*scan7\.nii has the fewest"):
        analysis_mask(replace(specification, floors=np.r_[np.zeros(7), 99]), tmp_path)


def test_a_voxel_must_lie_in_every_explicit_mask(specification, save_volume, tmp_path):
    x, y, _ = np.indices((5, 4, 3))
    left, back, right = (
        save_volume(name, np.uint8(mask))
        for name, mask in {"left": x < 2, "back": y < 3, "right": x > 2}.items()
    )
    assert analysis_mask(replace(specification, masks=[left, back]), tmp_path).sum() == 2 * 3 * 3
    with pytest.raises(InputError, match=r"right\.nii leaves no voxel"):
        analysis_mask(replace(specification, masks=[left, right]), tmp_path)
