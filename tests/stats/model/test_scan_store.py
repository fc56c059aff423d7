import numpy as np
import pytest

from rodentspm.stats.model import scan_store


@pytest.mark.parametrize("slab_values", [1, 250, 2**21])
def test_slabs_and_rows_give_back_the_scaled_scans(store_of, make_noise, monkeypatch, slab_values):
    monkeypatch.setattr(scan_store, "SLAB_VALUES", slab_values)
    scans = make_noise(3)
    factors = np.array([1, 2, 0.5])
    stored = scans[0] > -1
    wanted = scans[1] > 0
    wanted[2] = False
    store = store_of(scans, stored)
    expected = scans[:, stored & wanted] * factors[:, None]
    slabs = list(store.slabs(wanted, factors))
    np.testing.assert_array_equal(np.hstack([slab.owned_values for slab in slabs]), expected)
    np.testing.assert_array_equal(list(store.rows(wanted, factors)), expected)


def test_a_slab_includes_the_next_plane_without_owning_it(store_of, make_noise, monkeypatch):
    monkeypatch.setattr(scan_store, "SLAB_VALUES", 1)
    first, *_, last = store_of(make_noise(2)).slabs(np.ones((6, 6, 6), bool))
    assert (first.owned, first.voxels.tolist()) == (36, list(range(72)))
    assert last.owned == len(last.voxels) == 36


def test_usable_voxels_are_finite_above_each_floor_and_vary(store_of):
    scans = np.array([[5, np.nan, 5, 4, 1.5], [6, 6, 1, 2, 1.6]]).reshape(2, 5, 1, 1)
    usable = store_of(scans).usable(factors=np.array([1, 2]), floors=np.array([1, 3]))
    assert usable.ravel().tolist() == [True, False, False, False, True]
