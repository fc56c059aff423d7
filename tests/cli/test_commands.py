import json
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import rodentspm

COMPARE = ("--compare", "group", "ko", "wt")


@pytest.mark.slow
def test_json_holds_only_paths_and_an_empty_result_is_a_result(command, small_study, tmp_path):
    options = ["--normalised", "--atlas", "allen-mouse", "--threshold", 1e-15, "--json"]
    code, printed, _ = command("analyse", small_study, *COMPARE, "--out", tmp_path / "out", *options)
    paths = json.loads(printed)
    assert code == 0
    for table in (pd.read_csv(path, sep="\t") for path in paths["tables"]):
        assert table.empty
        assert {"cluster_k", "region_path"} <= set(table)
    assert "no cluster passes the threshold" in Path(paths["report"]).read_text(encoding="utf-8")


def test_check_prints_the_design_and_writes_nothing(command, small_study, tmp_path):
    options = ["--species", "mouse", "--covariate", "sex", "--out", tmp_path / "out", "--check"]
    code, printed, _ = command("analyse", small_study, *COMPARE, *options)
    assert code == 0
    assert printed.split()[:4] == ["ko", "wt", "sex:", "M"]
    assert "ko (5 scans); wt (5 scans)" in printed
    assert not (tmp_path / "out").exists()


def edit(old, new, count=-1):
    return lambda table: table.write_text(table.read_text().replace(old, new, count))


def replace_scan(values, voxel=0.2):
    def change(table):
        affine = nib.load(table.parent / "s0.nii").affine @ np.diag([voxel / 0.2, 1, 1, 1])
        nib.save(nib.Nifti1Image(values, affine), table.parent / "s3.nii")

    return change


def cut_short(table):
    (table.parent / "s3.nii").write_bytes((table.parent / "s3.nii").read_bytes()[:2000])


MISTAKES = {
    "missing scan": (edit("s3.nii", "s33.nii"), (), ["row 5", "s33.nii does not exist", "'s3.nii'"]),
    "truncated scan": (cut_short, (), ["cut short", "s3.nii"]),
    "blank scan": (replace_scan(np.zeros((21, 21, 17))), (), ["s3.nii is blank"]),
    "listed twice": (edit("s3.nii", "./s0.nii"), (), ["row 5", "row 2", "listed twice"]),
    "copied scan": (
        lambda t: shutil.copy(t.parent / "s0.nii", t.parent / "s3.nii"),
        (),
        ["s3.nii", "a copy"],
    ),
    "other grid": (replace_scan(np.ones((21, 21, 17)), 0.3), (), ["one grid", "s3.nii"]),
    "unknown column": (edit("group", "groups"), (), ["no column 'group'", "Did you mean 'groups'"]),
    "unknown group": (edit("ko", "kon"), (), ["no group 'ko'", "Did you mean 'kon'"]),
    "group of one": (edit("ko", "het", 4), (), ["'ko' has only one animal", "row 11"]),
    "no group": (edit("ko", "", 1), (), ["row 3 has no group"]),
    "confounded": (None, ("--covariate", "group"), ["cannot be estimated", "'group: wt'"]),
    "broken pair": (edit("004\n", "005\n", 1), ("--paired-by", "animal"), ["animal '004'", "row 11"]),
    "decimal comma": (None, ("--fwhm", "0,4"), ["--fwhm", "decimal points"]),
    "human smoothing": (None, ("--fwhm", "8"), ["true millimetres", "0.6 would be usual"]),
    "threshold as t": (None, ("--threshold", "3.1"), ["--threshold", "not 3.1"]),
    "unknown scaling": (None, ("--scaling", "proportinal"), ["Did you mean 'proportional'"]),
    "unknown species": (None, ("--species", "mice"), ["'mouse', 'rat'"]),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_exits_2_before_any_work(command, small_study, tmp_path, mistake):
    spoil, options, words = MISTAKES[mistake]
    if spoil:
        spoil(small_study)
    code, printed, said = command(
        "analyse", small_study, *COMPARE, "--normalised", "--out", tmp_path / "out", *options
    )
    assert (code, printed) == (2, "")
    for word in words:
        assert word in said
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_normalise_writes_its_two_files(command, mouse, tmp_path):
    nib.save(mouse.image, tmp_path / "m.1.nii.gz")
    arguments = ["normalise", tmp_path / "m.1.nii.gz", "--out", tmp_path / "out"]
    assert command(*arguments, "--species", "mouse", "--affine-only")[0] == 0
    assert sorted(file.name for file in (tmp_path / "out").iterdir()) == [
        "quality",
        "quality.html",
        "wm.1.nii",
        "y_m.1.nii",
    ]
    assert nib.load(tmp_path / "out/wm.1.nii").header.get_zooms() == pytest.approx([0.2] * 3)
    code, _, said = command(*arguments)
    assert code == 2
    assert "--species mouse or rat, or --template" in said


def test_atlas_commands(command, tmp_path):
    assert json.loads(command("atlas", "where", "--ml", -2, "--ap", 0.5, "--dv", -3.2, "--json")[1]) == {
        "region": "Caudoputamen",
        "region_path": "root/grey/CH/CNU/STR/STRd/CP",
        "hemisphere": "left",
        "distance_mm": 0,
    }
    assert command("atlas", "list")[1].startswith("allen-mouse\tmouse\t")
    assert command("atlas", "regions", "caudoput")[1].startswith("CP\t")
    assert command("atlas", "mask", "thalamus", "--out", tmp_path / "th.nii.gz")[0] == 0
    assert set(np.unique(nib.load(tmp_path / "th.nii.gz").dataobj)) == {0, 1}
    code, _, said = command("atlas", "mask", "thalmus", "--out", tmp_path / "no.nii")
    assert code == 2
    assert "TH (Thalamus)" in said


def test_the_command_starts_without_the_heavy_libraries():
    code = "import sys, rodentspm.cli.main; print({'numpy', 'numba', 'pandas', 'nibabel'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_exists_and_is_documented():
    assert [name for name in rodentspm.__all__ if not getattr(rodentspm, name).__doc__] == []
