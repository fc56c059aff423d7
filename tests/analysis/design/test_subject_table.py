"""A DataFrame that holds nibabel images."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import rodentspm
from rodentspm import InputError
from rodentspm.analysis.design.study import read_study
from rodentspm.analysis.settings import Settings

COMPARE = ("group", "ko", "wt")


@pytest.fixture
def in_memory(small_study):
    """The small study, with images that have no file."""
    subjects = pd.read_csv(small_study)
    loaded = [nib.load(small_study.parent / name) for name in subjects.image]
    return subjects.assign(
        image=[nib.Nifti1Image(np.asarray(image.dataobj), image.affine) for image in loaded]
    )


@pytest.mark.slow
def test_images_in_memory_give_the_tables_of_their_files(in_memory, small_study, tmp_path):
    options = {"normalised": True, "fwhm": 0.4, "covariates": "weight"}
    from_files = rodentspm.analyse(small_study, COMPARE, out=tmp_path / "files", **options)
    from_memory = rodentspm.analyse(in_memory, COMPARE, out=tmp_path / "memory", **options)
    assert len(from_files.contrasts[0].table)
    pd.testing.assert_frame_equal(from_memory.contrasts[0].table, from_files.contrasts[0].table)
    asked_again = rodentspm.results(tmp_path / "memory", 1).contrasts[0]
    np.testing.assert_allclose(asked_again.values.value, from_files.contrasts[0].values.value, rtol=1e-6)


def test_an_image_is_named_after_its_file_or_else_its_row(in_memory, small_study):
    images = list(in_memory.image)
    images[1] = nib.load(small_study.parent / "s1.nii")
    images[3] = small_study.parent / "s3.nii"
    design = rodentspm.check_design(in_memory.assign(image=images), COMPARE, normalised=True)
    assert list(design.index[:4]) == ["s1", "s3", "image_6", "image_8"]


def test_a_faulty_image_is_named_by_its_row(in_memory, tmp_path):
    def with_row_3(image):
        return in_memory.assign(image=[*in_memory.image[:2], image, *in_memory.image[3:]])

    first = in_memory.image[0]
    with pytest.raises(InputError, match=r"row 1 .* row 3 .* listed twice"):
        rodentspm.check_design(with_row_3(first), COMPARE, normalised=True)
    with pytest.raises(InputError, match="row 3 has no image"):
        rodentspm.check_design(with_row_3(None), COMPARE, normalised=True)
    with pytest.raises(InputError, match=r"row 3.* holds 2 volumes"):
        rodentspm.check_design(with_row_3(nib.concat_images([first, first])), COMPARE, normalised=True)
    with pytest.raises(InputError, match="the image in row 3"):
        rodentspm.check_design(with_row_3(first.slicer[1:]), COMPARE, normalised=True)
    with pytest.raises(InputError, match=r"row 3.*nibabel\.Nifti1Image"):
        rodentspm.check_design(with_row_3(np.ones((2, 2, 2))), COMPARE, normalised=True)


def test_the_frames_of_a_dynamic_scan_in_memory_are_averaged(in_memory):
    def with_frames(image):
        values = np.asarray(image.dataobj)
        return nib.Nifti1Image(np.stack([9 * values, values, 3 * values], axis=-1), image.affine)

    table = in_memory.assign(image=[with_frames(image) for image in in_memory.image])
    study = read_study(table, COMPARE, Settings.from_arguments({"normalised": True, "frames": "2-3"}))
    assert study.names[0] == "image_2"
    np.testing.assert_allclose(study.files[0].values(), 2 * in_memory.image[1].get_fdata(), rtol=1e-5)
    with pytest.raises(
        InputError, match=r"^the table, row 2: .* the image given in memory has the frames 1-3"
    ):
        rodentspm.check_design(table, COMPARE, normalised=True, frames="4")
