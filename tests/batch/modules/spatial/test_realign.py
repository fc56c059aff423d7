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
