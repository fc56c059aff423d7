import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.images.grid import translation
from rodentspm.registration.warp import Warp
from rodentspm.spm_files.sn_file import read_sn, write_sn
from rodentspm.support.mat_files import read_mat, write_mat


@pytest.fixture
def image(save_volume):
    return save_volume("image", np.ones((8, 7, 6), "f4"))


def test_a_sum_of_cosines_is_read_back(image, tmp_path):
    warp = Warp.from_affine(translation(np.array([1, 2, 3])), image.grid)
    warp.displacement[1] = 0.5 * np.cos(np.pi * (np.arange(8) + 0.5) / 8)[:, None, None]
    read, space = read_sn(write_sn(tmp_path / "a_sn.mat", warp, (3, 3, 9), image, image, "mouse"))
    assert space == "mouse"
    assert read.grid.matches(warp.grid)
    np.testing.assert_allclose(read.matrix, warp.matrix, atol=1e-12)
    np.testing.assert_allclose(read.displacement, warp.displacement, atol=1e-6)


def test_an_affine_is_stored_in_voxels_with_no_cosines(image, tmp_path):
    warp = Warp.from_affine(translation(np.array([4, 0, 0])), image.grid)
    variables = read_mat(write_sn(tmp_path / "a_sn.mat", warp, (3, 3, 3), image, image, None))
    np.testing.assert_allclose(variables["Affine"], translation(np.array([2, 0, 0])))
    assert variables["Tr"].size == 0

    del variables["rodentspm"]  # as in a file that SPM wrote
    read, space = read_sn(write_mat(tmp_path / "spm_sn.mat", variables))
    assert space is None
    assert not read.displacement.any()


def test_another_mat_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"is not an _sn\.mat file"):
        read_sn(write_mat(tmp_path / "other.mat", {"M": np.eye(4)}))
