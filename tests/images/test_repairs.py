"""Wrapped integers and slices of alternating gain are undone, and sound values are left alone."""

import pickle

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, strategies as st

from rodentspm.images.reading import open_image, with_repairs
from rodentspm.images.repairs import find_alternating_gain, find_wrapping


def ball(seed=0):
    radius = np.linalg.norm(np.indices((30, 34, 28)).T - (15, 17, 14), axis=-1).T
    return (radius < 13) * np.random.default_rng(seed).normal(1, 0.1, radius.shape).astype("f4")


@pytest.mark.parametrize(("slope", "intercept"), [(1, 0), (0.01, 5)])
@pytest.mark.parametrize("level", [26000, 31000, 45000])
def test_unsigned_values_in_an_int16_file_are_read_as_they_were(tmp_path, caplog, slope, intercept, level):
    true = (ball() * level).astype("u2")
    image = nib.Nifti1Image(true.view("i2"), np.eye(4))
    image.header.set_slope_inter(slope, intercept)
    image.to_filename(tmp_path / "m1.nii")
    file = open_image(tmp_path / "m1.nii")
    file, values = with_repairs(file, file.values())
    np.testing.assert_allclose(values, true * float(slope) + intercept, rtol=1e-5)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(file)).values(), values)
    assert "m1.nii" in caplog.text and "unsigned" in caplog.text


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(0).integers(-32768, 32768, 10_000),
        np.r_[np.full(5000, -32768), np.arange(0, 32767, 7)],
        np.random.default_rng(0).normal(0, 9000, 10_000).clip(-32768, 32767),
        np.arange(0, 32767, 7),
    ],
    ids=["a phase", "padding", "a difference", "the whole positive range"],
)
def test_signed_values_are_not_taken_for_wrapped(values):
    assert find_wrapping(values.astype("f4"), 1, 0) is None


@given(axis=st.integers(0, 2), first=st.integers(0, 1), ratio=st.floats(1.1, 2))
def test_alternating_gain_is_evened_out_along_any_axis(axis, first, ratio):
    striped = ball()
    np.moveaxis(striped, axis, 0)[first::2] *= ratio
    levelled = find_alternating_gain(striped)(striped)
    np.testing.assert_allclose(levelled, ball() * np.sqrt(ratio), rtol=0.02)


@given(seed=st.integers(0, 1000))
def test_a_sound_scan_with_one_bright_slice_does_not_alternate(seed):
    values = ball(seed) * np.geomspace(1, 3, 28, dtype="f4")
    values[:, 17] *= 1.5
    assert find_alternating_gain(values) is None
