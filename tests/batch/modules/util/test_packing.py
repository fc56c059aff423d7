"""Packing and unpacking, against Python's gzip."""

import gzip
from pathlib import Path

import pytest

from rodentspm import InputError

PACK = "cfg_basicio.file_dir.file_ops.cfg_gzip_files"
UNPACK = "cfg_basicio.file_dir.file_ops.cfg_gunzip_files"


def test_files_are_packed_and_unpacked_through_an_unnamed_output(run, make_files, on_disk, tmp_path):
    make_files("a.nii", "a.mat", "b.img", "b.hdr")
    outputs = run(
        (PACK, {"files": ["a.nii,1", "a.nii,2", "b.img"], "outdir": "packed", "keep": False}),
        (UNPACK, {"files": {"step": 1, "output": ""}, "outdir": [""], "keep": True}),
    )
    assert [Path(path).read_text() for path in outputs["files"]] == ["a.nii", "b.img"]
    assert gzip.decompress((tmp_path / "packed/b.hdr.gz").read_bytes()) == b"b.hdr"
    made = ["a.mat", "a.nii", "a.nii.gz", "b.hdr", "b.hdr.gz", "b.img", "b.img.gz"]
    assert on_disk() == ["a.mat", *(f"packed/{name}" for name in made)]


@pytest.mark.parametrize(("module", "source"), [(PACK, "a.nii"), (UNPACK, "a.nii.gz")])
def test_only_a_file_that_differs_takes_overwrite(module, source, run, tmp_path):
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(b"scan"))
    (tmp_path / "a.nii").write_text("scan")
    run((module, {"files": source}))
    (tmp_path / "a.nii").write_text("edited")
    with pytest.raises(InputError, match="overwrite=True"):
        run((module, {"files": source}))
    run((module, {"files": source}), overwrite=True)
    assert gzip.decompress((tmp_path / "a.nii.gz").read_bytes()) == (tmp_path / "a.nii").read_bytes()


def test_a_damaged_file_is_named_and_no_original_is_deleted(run, on_disk, tmp_path):
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(b"scan"))
    (tmp_path / "b.nii.gz").write_bytes(gzip.compress(b"scan")[:-6])
    with pytest.raises(InputError, match=r"Cannot unpack .*b\.nii\.gz"):
        run((UNPACK, {"files": ["a.nii.gz", "b.nii.gz"], "keep": 0}))
    assert on_disk() == ["a.nii", "a.nii.gz", "b.nii.gz"]


def test_a_check_finds_two_files_of_one_name_and_a_file_that_is_not_packed(run):
    with pytest.raises(InputError, match="would both be written"):
        run((PACK, {"files": ["m1/a.nii", "m2/a.nii"], "outdir": "out"}), check=True)
    with pytest.raises(InputError, match=r"does not end in \.gz"):
        run((UNPACK, {"files": "a.nii"}), check=True)
