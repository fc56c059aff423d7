"""Naming a job's scans apart, and refusing lists of scans that cannot be right."""

import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.images.reading import open_image
from rodentspm.spatial.inputs.scans import most_voxels, open_scans, output_names, require_one_grid


def saved(path, shape=(4, 5, 6)):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(np.ones(shape, np.float32), np.eye(4)), path)
    return open_image(path)


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["a/m1.nii", "a/m2.nii"], ["m1", "m2"]),
        (["a/t2.nii", "b/t2.nii", "b/t1.nii"], ["a_t2", "b_t2", "t1"]),
        (["a/day1/t2.nii", "a/day2/T2.nii"], ["day1_t2", "day2_T2"]),
        (["t2.nii", "t2.nii.gz"], ["t2_1", "t2_2"]),
    ],
)
def test_scans_that_share_a_name_are_named_apart(paths, names, tmp_path):
    assert output_names([saved(tmp_path / path) for path in paths]) == names


def test_a_scan_is_known_under_another_path(tmp_path):
    saved(tmp_path / "a/m1.nii")
    with pytest.raises(InputError, match="listed twice"):
        open_scans([tmp_path / "a/m1.nii", tmp_path / "a/../a/m1.nii"])


def test_the_odd_grid_is_named_even_if_it_comes_first(tmp_path):
    files = [saved(tmp_path / "odd.nii", (9, 5, 6)), saved(tmp_path / "a.nii"), saved(tmp_path / "b.nii")]
    with pytest.raises(InputError, match=r"a\.nii differs from that of '[^']*odd\.nii':.*Reslice\.$"):
        require_one_grid(files, "Reslice.")
    assert most_voxels(files) == 9 * 5 * 6
