import nibabel as nib
import numpy as np
import pytest

from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.images.header_update import move_headers
from rodentspm.images.reading import open_image, open_volumes
from rodentspm.images.writing import make_image, save_image

VALUES = np.arange(24, dtype="i2").reshape(2, 3, 4)
MOVED = translation([1, 2, 3]) @ scaling(0.5)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.img"])
def test_a_moved_image_keeps_its_values_and_leaves_its_space(tmp_path, name):
    path = save_image(make_image(VALUES, Grid(VALUES.shape, np.eye(4)), "mouse"), tmp_path / name)
    move_headers([open_image(path)], [MOVED])
    moved = open_image(path)
    np.testing.assert_array_equal(moved.values(), VALUES)
    np.testing.assert_array_equal(moved.grid.affine, MOVED)
    assert moved.space is None


def test_a_moved_copy_of_an_analyze_image_is_nifti(tmp_path):
    nib.save(nib.AnalyzeImage(VALUES, np.eye(4)), tmp_path / "a.img")
    move_headers([open_image(tmp_path / "a.img")], [MOVED], [tmp_path / "b.img"])
    copy = nib.load(tmp_path / "b.img")
    np.testing.assert_array_equal(copy.dataobj, VALUES)
    np.testing.assert_array_equal(copy.header.get_sform(), MOVED)


def test_one_volume_of_a_series_moves_alone(tmp_path):
    nib.save(nib.Nifti1Image(np.stack([VALUES] * 3, -1), np.eye(4)), tmp_path / "run.nii")
    move_headers([open_image(tmp_path / "run.nii,2")], [MOVED])
    affines = [file.grid.affine for file in open_volumes([tmp_path / "run.nii"])]
    np.testing.assert_allclose(affines, [np.eye(4), MOVED, np.eye(4)])
