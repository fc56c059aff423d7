import gzip

import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.images.grid import Grid
from rodentspm.images.metadata import attach_metadata
from rodentspm.images.reading import open_image
from rodentspm.images.writing import make_image, save_image

VALUES = np.arange(5 * 6 * 7, dtype="f4").reshape(5, 6, 7)
AFFINE = np.diag([0.1, 0.2, 0.3, 1])


def test_storage_details_do_not_change_the_values(tmp_path):
    big_endian = nib.Nifti1Image(VALUES, AFFINE, nib.Nifti1Header(endianness=">"))
    scaled = nib.Nifti1Image((2 * VALUES).astype("i2"), AFFINE)
    scaled.header.set_slope_inter(0.5, 0)
    images = {
        "big.nii": big_endian,
        "scaled.nii": scaled,
        "trailing.NII.GZ": nib.Nifti1Image(VALUES[..., None], AFFINE),
        "series.nii,2": nib.Nifti1Image(np.stack([0 * VALUES, VALUES], -1), AFFINE),
    }
    for name, image in images.items():
        nib.save(image, tmp_path / name.split(",")[0])
        np.testing.assert_array_equal(open_image(tmp_path / name).values(), VALUES, name)
    assert open_image(tmp_path / "trailing.NII.GZ").stem == "trailing"


@pytest.mark.parametrize("name", ["cut.nii", "cut.nii.gz"])
def test_a_truncated_file_is_named(tmp_path, name):
    nib.save(nib.Nifti1Image(np.random.default_rng(0).random((30, 30, 30)), AFFINE), tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:50_000])
    with pytest.raises(InputError, match=f"{name}.*cut short"):
        open_image(tmp_path / name).values()


def test_what_is_not_one_volume_is_refused(tmp_path):
    nib.save(nib.Nifti1Image(np.ones((3, 3, 3, 2), "f4"), AFFINE), tmp_path / "series.nii")
    nib.save(nib.Nifti1Image(np.ones((3, 3), "f4"), AFFINE), tmp_path / "flat.nii")
    header = nib.Nifti1Header()
    header.set_data_shape((10_000,) * 3)
    (tmp_path / "huge.nii").write_bytes(header.binaryblock + bytes(4))
    (tmp_path / "text.nii").write_text("not an image")
    faults = {
        "series.nii": "holds 2 volumes",
        "series.nii,3": "no volume 3",
        "flat.nii": "3D image is needed",
        "huge.nii": "claims the shape",
        "text.nii": "Cannot read",
        "serie.nii": "Did you mean 'series.nii'",
        ".": "is a folder",
    }
    for name, fault in faults.items():
        with pytest.raises(InputError, match=fault):
            open_image(tmp_path / name)


def test_doubt_about_left_and_right_is_said(tmp_path, caplog):
    image = nib.Nifti1Image(VALUES, AFFINE)
    image.set_qform(np.diag([-0.1, 0.2, 0.3, 1]), 1, update_affine=False)
    nib.save(image, tmp_path / "both.nii")
    assert open_image(tmp_path / "both.nii").grid.affine[0, 0] > 0
    assert "qform and sform disagree" in caplog.text
    nib.save(nib.AnalyzeImage(VALUES, AFFINE), tmp_path / "old.img")
    open_image(tmp_path / "old.img")
    assert "no orientation" in caplog.text


def test_an_image_carries_its_space_and_a_later_format_is_refused(tmp_path):
    grid = Grid(VALUES.shape, AFFINE)
    assert open_image(save_image(make_image(VALUES, grid, "mouse"), tmp_path / "a.nii.gz")).space == "mouse"
    later = make_image(VALUES, grid)
    attach_metadata(later, format_version=99, space="mouse")
    with pytest.raises(InputError, match="format version 99"):
        _ = open_image(later).space


def test_one_flipped_bit_in_a_gzipped_file_is_found(tmp_path):
    packed = bytearray(gzip.compress(nib.Nifti1Image(VALUES, AFFINE).to_bytes(), compresslevel=0))
    packed[-40] ^= 1
    (tmp_path / "flipped.nii.gz").write_bytes(packed)
    with pytest.raises(InputError, match="CRC check failed"):
        open_image(tmp_path / "flipped.nii.gz").values()
