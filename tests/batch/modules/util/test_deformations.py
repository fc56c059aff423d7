"""SPM8's form of the Deformations step, on a shift of one voxel."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError

VALUES = np.random.default_rng(0).random((8, 9, 10), "f4")
COMP = [{"def": "warps/y_shift.nii"}]


@pytest.mark.parametrize(
    ("savedir", "deformation_folder", "image_folder"),
    [
        ({"savepwd": 1}, ".", "."),
        ({"savesrc": 1}, "warps", "scans"),
        ({"savedef": 1}, "warps", "warps"),
        ({"saveusr": "out"}, "out", "out"),
    ],
)
def test_spm8s_fields_save_and_pull(savedir, deformation_folder, image_folder, run, tmp_path):
    positions = np.moveaxis(np.indices(VALUES.shape, "f4"), 0, -1) + np.float32([1, 0, 0])
    for name, values in (("warps/y_shift.nii", positions[:, :, :, None]), ("scans/a.nii", VALUES)):
        (tmp_path / name).parent.mkdir()
        nib.save(nib.Nifti1Image(values, np.eye(4)), tmp_path / name)
    fields = {"comp": COMP, "ofname": "same", "fnames": "scans/a.nii", "savedir": savedir, "interp": 1}
    outputs = run(("spm.util.defs", fields))
    assert Path(outputs["def"][0]) == tmp_path / deformation_folder / "y_same.nii"
    assert Path(outputs["warped"][0]) == tmp_path / image_folder / "wa.nii"
    np.testing.assert_allclose(nib.load(outputs["warped"][0]).dataobj[:-1], VALUES[1:], atol=1e-5)


def test_the_two_forms_are_not_mixed(run):
    fields = {"comp": COMP, "out": [{"pull": {"fnames": "a.nii"}}], "interp": 0}
    with pytest.raises(InputError, match="both out and SPM8's 'interp'"):
        run(("spm.util.defs", fields), check=True)
