"""What `segment` refuses before any long work."""

import nibabel as nib
import numpy as np
import pytest

import rodentspm
from rodentspm import InputError
from rodentspm.images.metadata import attach_metadata


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"write": "wraped"}, "There is no `write` 'wraped'. Did you mean 'warped'"),
        ({"template": "image.nii"}, "`template` takes the folder of a template set"),
        ({"tpm": "maps.nii", "age": 10}, "Leave out `atlas` and `age`"),
    ],
)
def test_a_refusal_names_the_python_argument(options, message, mouse, tmp_path):
    with pytest.raises(InputError, match=message):
        rodentspm.segment(mouse.image, out=tmp_path, **options)


def test_the_files_of_another_scan_of_the_same_name_are_protected(mouse, tmp_path):
    mouse_path = tmp_path / "t2.nii"
    nib.save(nib.Nifti1Image(mouse.image.dataobj, mouse.image.affine), mouse_path)
    earlier = nib.Nifti1Image(np.zeros((2, 2, 2, 1, 3), np.float32), np.eye(4))
    attach_metadata(earlier, source={"key": "t2#00000000", "label": "t2", "scale": 1})
    nib.save(earlier, tmp_path / "y_t2.nii")
    with pytest.raises(InputError, match=r"holds the results of another scan named t2.*`overwrite=True`"):
        rodentspm.segment(mouse_path, species="mouse", out=tmp_path)
