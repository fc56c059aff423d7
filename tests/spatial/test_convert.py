"""What a conversion to NIfTI keeps."""

import nibabel as nib
import numpy as np
import pytest

import rodentspm


@pytest.mark.parametrize(
    ("value", "data_type"), [(2**24 + 1, np.float64), (7, np.float32), (0.5, np.float32)]
)
def test_doubles_become_float32_unless_that_would_round_a_label(value, data_type, tmp_path):
    nib.save(nib.Nifti1Image(np.full((3, 4, 5), value, float), np.eye(4)), tmp_path / "source.nii")
    (path,) = rodentspm.convert(tmp_path / "source.nii", out=tmp_path / "converted.nii")
    converted = nib.load(path)
    assert converted.get_data_dtype() == data_type
    assert (converted.get_fdata() == value).all()


def test_a_series_keeps_its_order_and_its_time_step(tmp_path):
    series = nib.Nifti1Image(np.arange(120, dtype=np.float32).reshape(3, 4, 5, 2), np.eye(4))
    series.header.set_zooms((1, 1, 1, 2.5))
    nib.save(series, tmp_path / "series.nii.gz")
    (path,) = rodentspm.convert(tmp_path / "series.nii.gz", out=tmp_path / "out")
    assert path.name == "series.nii"
    assert nib.load(path).header.get_zooms()[3] == 2.5
    np.testing.assert_array_equal(nib.load(path).get_fdata(), series.get_fdata())
