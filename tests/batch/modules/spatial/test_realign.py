"""Which volumes of a series are resliced, and their mean."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import rodentspm


@pytest.mark.parametrize(
    ("which", "resliced", "has_mean"),
    [
        ([2, 0], ["ra.nii", "rb.nii"], False),
        ([1, 0], ["a.nii", "rb.nii"], False),
        ([2, 1], ["ra.nii", "rb.nii"], True),
        ([0, 1], ["a.nii", "b.nii"], True),
    ],
)
def test_which_chooses_the_volumes_that_are_written(which, resliced, has_mean, tmp_path):
    for name, level in (("a.nii", 1), ("b.nii", 3)):
        nib.save(nib.Nifti1Image(np.full((6, 6, 6), level, "f4"), np.eye(4)), tmp_path / name)
    fields = {"data": ["a.nii", "b.nii"], "roptions": {"which": which, "interp": 1}}
    outputs = rodentspm.run({"spm": {"spatial": {"realign": {"write": fields}}}}, folder=tmp_path)[0].outputs
    assert [Path(path).name for path in outputs["rfiles"]] == resliced
    assert {path.name for path in tmp_path.glob("r*.nii")} == set(resliced) - {"a.nii", "b.nii"}
    assert (tmp_path / "meana.nii").exists() == bool(outputs["rmean"]) == has_mean
    if has_mean:
        np.testing.assert_allclose(nib.load(outputs["rmean"][0]).get_fdata(), 2)


def test_a_spline_stands_in_for_fourier_interpolation(tmp_path, caplog):
    def wave(shift):
        x = np.indices((40, 4, 4))[0] + shift
        return nib.Nifti1Image(np.float32(np.sin(x / 2)), nib.affines.from_matvec(np.eye(3), [shift, 0, 0]))

    nib.save(wave(0), tmp_path / "a.nii")
    nib.save(wave(0.5), tmp_path / "b.nii")
    fields = {"data": ["a.nii", "b.nii"], "roptions": {"interp": "Inf", "which": [1, 1]}}
    rodentspm.run({"spm": {"spatial": {"realign": {"write": fields}}}}, folder=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.nii", "b.nii", "meana.nii", "rb.nii"]
    np.testing.assert_allclose(
        nib.load(tmp_path / "rb.nii").dataobj[15:25], wave(0).dataobj[15:25], atol=1e-3
    )
    assert "degree 7 stands in" in caplog.text
