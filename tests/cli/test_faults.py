"""Interrupted runs, full disks, and inputs past the limits."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy.io import savemat

import rodentspm
from rodentspm import InputError
from rodentspm.images.naming import safe_file_name
from rodentspm.support.text_table import write_rows, write_table

# Runs the command with a fault planted in the middle of writing an image.
INTERRUPTED = """
import os, sys, nibabel
from rodentspm.cli.main import main
def save(image, path):
    open(path, "w").write("half")
    os.kill(os.getpid(), int(sys.argv[1]))
nibabel.save = save
main(sys.argv[2:])
"""
LIMITED = """
import resource, sys
from rodentspm.cli.main import main
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
main(sys.argv[1:])
"""


def run(script, *arguments):
    # A test runner in the background ignores Ctrl-C, and its children would too.
    start = "import signal; signal.signal(signal.SIGINT, signal.SIG_DFL)\n"
    return subprocess.run(
        [sys.executable, "-Bc", start + script, *map(str, arguments)], capture_output=True, text=True
    )


@pytest.mark.slow
@pytest.mark.parametrize(("number", "said"), [(signal.SIGINT, "Ctrl-C"), (signal.SIGTERM, "the system")])
def test_an_interruption_leaves_nothing_and_says_so(number, said, small_study, tmp_path):
    done = run(INTERRUPTED, int(number), "convert", tmp_path / "s0.nii", "--out", tmp_path / "out")
    assert done.returncode == 128 + number and done.stderr.startswith(f"Stopped by {said}")
    assert not os.listdir(tmp_path / "out")  # noqa: PTH208


@pytest.mark.slow
def test_the_run_after_a_killed_one_clears_up_and_says_so(small_study, command, tmp_path):
    words = ["convert", tmp_path / "s0.nii", "--out", tmp_path / "out"]
    assert run(INTERRUPTED, int(signal.SIGKILL), *words).returncode == -signal.SIGKILL
    assert not (tmp_path / "out/s0.nii").exists()
    assert "was killed" in command(*words)[2]
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["s0.nii"]


@pytest.mark.slow
@pytest.mark.parametrize("job", ["convert", "analyse"])
def test_a_full_disk_is_named_and_leaves_nothing(job, small_study, tmp_path):
    words = {
        "convert": [tmp_path / "s0.nii"],
        "analyse": [small_study, "--compare", "group", "ko", "wt", "--normalised", "--fwhm", "0"],
    }
    done = run(LIMITED, job, *words[job], "--out", tmp_path / "out")
    assert done.returncode == 2 and "Make room on the disk" in done.stderr and "Traceback" not in done.stderr
    assert not [path for path in (tmp_path / "out").rglob("*") if path.is_file() and path.suffix != ".jpg"]


def test_a_read_only_folder_is_named(small_study, command, tmp_path, monkeypatch):
    monkeypatch.setattr(
        os, "access", lambda _, mode: mode != os.W_OK
    )  # permissions do not bind a test that runs as root
    code, _, error = command("convert", tmp_path / "s0.nii", "--out", tmp_path / "out")
    assert code == 2 and f"{tmp_path / 'out'} is read-only" in error


@pytest.mark.slow
def test_tables_and_batches_past_the_limits_are_refused(tmp_path):
    (tmp_path / "long.csv").write_text("image,group\n" + "a,b\n" * 100_001)
    with pytest.raises(InputError, match="limit of 100,000 rows"):
        rodentspm.check_design(tmp_path / "long.csv", ("group", "a", "b"))
    savemat(tmp_path / "packed.mat", {"matlabbatch": np.zeros(7_000_000)}, do_compression=True)
    with (tmp_path / "large.m").open("wb") as stream:
        stream.truncate(10**9)
    (tmp_path / "deep.json").write_text('{"a":' * 50 + "1" + "}" * 50)
    (tmp_path / "many.json").write_text(json.dumps([{}] * 10_001))
    faults = {"packed.mat": "50 MB", "large.m": "50 MB", "deep.json": "deeper", "many.json": "10,001 steps"}
    for name, fault in faults.items():
        with pytest.raises(InputError, match=fault):
            rodentspm.run(tmp_path / name, check=True)
    endless = {}
    endless["spm"] = endless
    with pytest.raises(InputError, match="hold itself"):
        rodentspm.run(endless)


def test_users_text_is_no_formula_in_a_table(tmp_path):
    rows = [{"=name": text, "value": -1.5} for text in ("=1+1", "+SUM(A1)", "-/-", "@x", "\t=2", "wt")]
    for path in (write_rows(tmp_path / "a.tsv", rows), write_table(pd.DataFrame(rows), tmp_path / "b.tsv")):
        read = pd.read_csv(path, sep="\t")
        assert read["'=name"].tolist() == ["'=1+1", "'+SUM(A1)", "'-/-", "'@x", "'\t=2", "wt"]
        assert (read.value == -1.5).all()


@given(st.text())
def test_users_text_is_no_path(text):
    assert not set(safe_file_name(text)) & set("/\\.:\0")


@pytest.mark.slow
def test_a_name_that_the_output_cannot_encode_is_escaped(small_study, tmp_path):
    scan = (tmp_path / "s0.nii").rename(tmp_path / "zoë.nii")
    words, narrow = ["inspect", scan], {**os.environ, "PYTHONIOENCODING": "ascii"}
    assert rb"zo\xeb.nii" in subprocess.check_output([sys.executable, "-m", "rodentspm", *words], env=narrow)
