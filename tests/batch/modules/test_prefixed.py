"""Writing images beside their sources under a prefix."""

import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.batch.modules.prefixed import prefixed, write_prefixed


def doubled(file):
    return nib.Nifti1Image(2 * file.values(), file.grid.affine)


@pytest.mark.parametrize(
    ("source", "output"), [("a.nii,3", "wa.nii,3"), ("a.hdr", "wa.img"), ("a.nii.gz", "wa.nii.gz")]
)
def test_an_output_keeps_its_sources_format_and_volume_number(source, output):
    assert prefixed(source, "w") == output


def test_volumes_that_are_not_listed_keep_what_an_earlier_step_wrote(tmp_path):
    series = np.ones((2, 2, 2, 3), "f4") * np.float32([1, 2, 3])
    nib.save(nib.Nifti1Image(series, np.eye(4)), tmp_path / "a.nii")
    for number in (1, 3):
        write_prefixed([f"{tmp_path}/a.nii,{number}"], "w", doubled)
    assert nib.load(tmp_path / "wa.nii").get_fdata()[0, 0, 0].tolist() == [2, 0, 6]


def test_two_sources_with_one_output_are_refused(tmp_path):
    paths = [tmp_path / "first/a.nii", tmp_path / "second/a.nii"]
    for path in paths:
        path.parent.mkdir()
        nib.save(nib.Nifti1Image(np.ones((2, 2, 2), "f4"), np.eye(4)), path)
    with pytest.raises(InputError, match="would both be written"):
        write_prefixed([str(path) for path in paths], "w", doubled, folder=str(tmp_path))
