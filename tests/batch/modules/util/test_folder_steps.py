"""Entering, copying, moving and deleting folders."""

import pytest

from rodentspm import InputError

MOVE = "cfg_basicio.file_dir.dir_ops.dir_move"


@pytest.mark.parametrize(
    ("module", "field"),
    [
        ("cfg_basicio.file_dir.dir_ops.cfg_cd", "dir"),
        ("cfg_basicio.cfg_cd", "dir"),
        ("spm.util.cdir", "directory"),
    ],
)
def test_later_relative_paths_start_in_the_new_folder(module, field, run, make_files, tmp_path):
    make_files("m1/a.txt")
    copy = ("cfg_basicio.file_move", {"files": "a.txt", "action": {"copyto": "copies"}})
    run((module, {field: tmp_path / "m1"}), copy)
    assert (tmp_path / "m1/copies/a.txt").read_text() == "m1/a.txt"


def test_a_folder_can_be_entered_if_it_exists_or_will_be_made(run, make_files, tmp_path):
    enter = ("spm.util.cdir", {"directory": tmp_path / "new"})
    with pytest.raises(InputError, match="new does not exist"):
        run(enter)
    run(("spm.util.md", {"basedir": tmp_path, "name": "new/below"}), enter)
    with pytest.raises(InputError, match="is a file"):
        run(("spm.util.cdir", {"directory": make_files("a.txt")}))


def test_a_moved_folders_files_serve_a_later_step(run, make_files, on_disk):
    make_files("m1/deep/a.txt")
    run(
        (MOVE, {"dir": "m1", "action": {"moveto": "done"}}),
        ("cfg_basicio.file_move", {"files": "done/m1/deep/a.txt", "action": {"copyto": "."}}),
    )
    assert on_disk() == ["a.txt", "done/m1/deep/a.txt"]


@pytest.mark.parametrize("action", ["moveto", "copyto"])
def test_a_folder_of_the_same_name_is_added_to(action, run, make_files, on_disk, tmp_path):
    before = make_files("done/m1/a.txt", "done/m1/b.txt", "m1/a.txt")
    step = (MOVE, {"dir": "m1", "action": {action: "done"}})
    with pytest.raises(InputError, match="overwrite=True"):
        run(step)
    run(step, overwrite=True)
    assert on_disk() == (before if action == "copyto" else before[:2])
    assert (tmp_path / "done/m1/a.txt").read_text() == "m1/a.txt"


def test_deleting_takes_the_folder_and_not_what_a_link_leads_to(run, make_files, on_disk, tmp_path):
    make_files("tmp/deep/a.txt", "raw/b.txt")
    (tmp_path / "link").symlink_to(tmp_path / "raw")
    (tmp_path / "tmp/link").symlink_to(tmp_path / "raw")
    run((MOVE, {"dir": ["tmp", "link"], "action": {"delete": True}}))
    assert on_disk() == ["raw/b.txt"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"dir": ".", "action": {"delete": True}}, "holds the batch's folder"),
        ({"dir": "m1", "action": {"copyto": "m1/copy"}}, "which lies in it"),
        ({"dir": ["a/m1", "b/m1"], "action": {"moveto": "done"}}, "Two folders"),
    ],
)
def test_a_check_refuses_what_would_lose_files(fields, message, run):
    with pytest.raises(InputError, match=message):
        run((MOVE, fields), check=True)
