"""Filtering, parting and expanding lists of paths."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError


def names(paths):
    return [Path(path).name for path in paths]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"typ": "image", "filter": "^late", "frames": ""}, ["late.nii,1", "late.nii,3", "late.img"]),
        ({"typ": "image", "filter": r"\.nii$", "frames": "2:4"}, ["late.nii,3", "too_late.nii"]),
        ({"typ": "any", "filter": "^late", "frames": 1}, ["late.nii,1", "late.img", "late.txt"]),
        ({"typ": "mat"}, ["late.txt"]),
        ({"typ": "dir"}, ["late"]),
        ({"typ": r".*\.img", "filter": "late"}, ["late.img"]),
    ],
)
def test_a_filter_tests_the_type_the_name_and_the_frame(fields, expected, run, make_files):
    make_files("late/late.nii", "late/late.img", "late/late.txt", "late/too_late.nii")
    files = [f"late/{name}" for name in ("late.nii,1", "late.nii,3", "late.img", "late.txt", "too_late.nii")]
    if fields["typ"] == "dir":
        files.append("late")
    assert names(run(("cfg_basicio.file_filter", {"files": files, **fields}))["files"]) == expected


def test_a_packed_image_is_not_left_out_in_silence(run, make_files, caplog):
    files = make_files("a.nii", "a.nii.gz")
    assert names(run(("cfg_basicio.file_filter", {"files": files, "typ": "image"}))["files"]) == ["a.nii"]
    assert "packed" not in caplog.text
    run(("cfg_basicio.file_filter", {"files": files + make_files("b.nii.gz"), "typ": "image"}))
    assert "leaves out 1 packed image" in caplog.text


@pytest.mark.parametrize(
    ("index", "expected"),
    [([[4, 1], [2]], ["da", "b", "ce"]), ([1, 2], ["a", "b", "cde"]), ([range(2, 1000)], ["bcde", "a"])],
)
def test_sets_follow_their_indices_and_the_rest_comes_last(index, expected, run, make_files, caplog):
    make_files(*"abcde")
    outputs = run(
        ("cfg_basicio.file_fplist", {"dir": ".", "filter": "."}),
        (
            "cfg_basicio.cfg_file_split",
            {"name": "sets", "files": {"step": 1, "output": "files"}, "index": index},
        ),
    )
    assert {name: "".join(names(paths)) for name, paths in outputs.items()} == {
        f"{{{number}}}": letters for number, letters in enumerate(expected, 1)
    }
    assert "WARNING" not in caplog.text


def test_a_place_beyond_the_list_is_told_of(run, make_files, caplog):
    files = make_files("a", "b")
    run(("cfg_basicio.cfg_file_split", {"files": files, "index": [[1, 3]]}))
    assert caplog.text.count("index{1} goes up to 3, but the list has 2 files") == 1
    with pytest.raises(InputError, match=r"index\{2\} starts at 3"):
        run(("cfg_basicio.cfg_file_split", {"files": files, "index": [1, 3]}), check=True)


def test_a_files_folder_and_name_serve_a_later_step(run, make_files, tmp_path):
    parts = ("cfg_basicio.file_dir.cfg_fileparts", {"files": make_files("m2/t2.nii", "m1/a.txt", "m1/b.txt")})
    outputs = run(parts)
    assert (names(outputs["p"]), names(outputs["up"])) == (["m2", "m1", "m1"], ["m1", "m2"])
    assert (outputs["n"], outputs["e"]) == (["t2", "a", "b"], [".nii", ".txt", ".txt"])
    run(
        ("cfg_basicio.cfg_fileparts", {"files": "m2/t2.nii,1"}),
        (
            "cfg_basicio.cfg_mkdir",
            {"parent": {"step": 1, "output": "up"}, "name": {"step": 1, "output": "n"}},
        ),
    )
    assert (tmp_path / "m2/t2").is_dir()


@pytest.mark.parametrize(
    ("frames", "expected", "warns"),
    [
        ("Inf", [1, 2, 3, 4], False),
        ([3, np.inf], [3, 4], False),
        ([4, 2], [4, 2], False),
        (range(2, 1000), [2, 3, 4], False),
        ([3, 4, 5], [3, 4], True),
    ],
)
def test_frames_are_listed_as_far_as_they_exist(frames, expected, warns, run, tmp_path, caplog):
    nib.save(nib.Nifti1Image(np.zeros((2, 2, 2, 4), "f4"), np.eye(4)), tmp_path / "a.nii")
    outputs = run(("spm.util.exp_frames", {"files": "a.nii,1", "frames": frames}))
    assert names(outputs["files"]) == [f"a.nii,{frame}" for frame in expected]
    assert ("WARNING" in caplog.text) == warns
    with pytest.raises(InputError, match=r"starts at 5, but .*a\.nii has 4 frames"):
        run(("spm.util.exp_frames", {"files": "a.nii", "frames": [5, np.inf]}))
