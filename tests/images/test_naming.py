from pathlib import Path

import pytest
from hypothesis import given, strategies as st

from rodentspm.images.naming import matrices_path, safe_file_name, split_ending, split_volume_number, stem_of


@pytest.mark.parametrize(
    ("path", "file", "number"),
    [("a.nii,12", "a.nii", 12), ("a.nii, 3", "a.nii", 3), ("a,1.nii", "a,1.nii", None), ("a,b,2", "a,b", 2)],
)
def test_only_a_last_number_chooses_a_volume(path, file, number):
    assert split_volume_number(path) == (file, number)


@pytest.mark.parametrize(
    ("stem", "ending"), [("a.1", ".NII.GZ"), ("a", ".mnc.bz2"), ("a.tar", ".gz"), ("notes", "")]
)
def test_only_an_images_ending_is_double(stem, ending):
    assert split_ending(stem + ending) == (stem, ending)


@pytest.mark.parametrize(
    ("name", "stem"), [("m.01.nii.gz,2", "m.01"), ("film.TIF", "film"), ("1.2.840.113", "1.2.840.113")]
)
def test_outputs_are_named_after_the_stem(tmp_path, name, stem):
    assert stem_of(tmp_path / name) == stem


def test_a_bruker_scan_is_named_after_its_study_and_reconstruction(tmp_path):
    for number in ("2", "10", "1"):
        folder = tmp_path / "mouse3/7/pdata" / number
        folder.mkdir(parents=True)
        (folder / "2dseq").touch()
    assert stem_of(tmp_path / "mouse3/7") == "mouse3_7"
    assert stem_of(tmp_path / "mouse3/7/pdata/2/2dseq") == "mouse3_7_2"


def test_spms_matrices_lie_beside_the_image():
    assert matrices_path(Path("study/run.nii.gz")) == Path("study/run.mat")


def test_free_text_keeps_its_words_and_signs():
    assert safe_file_name(" ../ko > wt (+/-) ") == "ko_wt_+_-"


@given(st.text("aé./\\:\0 ", max_size=200))
def test_free_text_never_leads_into_another_folder(text):
    assert not set(safe_file_name(text)) & set("./\\:\0")
    assert len(safe_file_name(text)) <= 80
