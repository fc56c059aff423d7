import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from rodentspm import InputError, analyse, normalise
from rodentspm.analysis.demo import run_demo
from rodentspm.registration.brain_registration import BrainRegistration

COMPARE = ("group", "treated", "control")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return run_demo(tmp_path_factory.mktemp("demo") / "rodentspm-demo")


@pytest.mark.slow
def test_the_demo_finds_the_left_hippocampus_and_nothing_else(demo):
    increases, decreases = (result.table.query("cluster_q_fdr < 0.05") for result in demo.analysis.contrasts)
    assert (len(increases), len(decreases)) == (1, 0)
    assert "/HIP/" in increases.region_path[0]
    assert increases.x[0] < 0
    assert increases.hemisphere[0] == "left"
    assert demo.succeeded
    assert not demo.analysis.warnings


@pytest.mark.slow
def test_the_manuals_first_study_runs_and_registers_nothing_again(demo, command, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/first-study.md").read_text(encoding="utf-8")
    folder = demo.analysis.folder
    before = demo.analysis.contrasts[0].table_path.read_bytes()
    monkeypatch.chdir(folder.parent)
    monkeypatch.delattr(BrainRegistration, "register")
    first, *lines = re.findall(r"^rodentspm (.*)", page, re.MULTILINE)
    said = {line.split()[0]: command(*shlex.split(line)) for line in lines}
    assert first == "demo" and [code for code, _, _ in said.values()] == [0] * 6
    assert demo.analysis.contrasts[0].table_path.read_bytes() == before and Path("figure.png").exists()
    assert "/HIP/" in said["atlas"][1] and "left Hippocampal region" in said["regions"][1]
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    assert "set_p" in capsys.readouterr().out


@pytest.mark.slow
def test_smoothed_scans_carry_their_space_into_another_analysis(demo, tmp_path):
    paths = sorted((demo.analysis.folder / "animals").glob("sw*.nii"))
    table = pd.DataFrame({"image": paths, "group": [path.name[2:9] for path in paths]})
    again = analyse(table, COMPARE, normalised=True, fwhm=0, out=tmp_path)
    pd.testing.assert_frame_equal(
        again.contrasts[0].table, demo.analysis.contrasts[0].table, rtol=1e-4, atol=1e-5
    )


@pytest.mark.slow
def test_one_thread_gives_the_same_deformation(demo, tmp_path):
    folder = demo.analysis.folder
    arguments = ["normalise", folder / "simulated/control1.nii.gz", "--out", tmp_path]
    arguments += ["--template", folder / "study_template"]
    single = {**os.environ, "NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-m", "rodentspm", *arguments], env=single, check=True)
    np.testing.assert_array_equal(
        *(nib.load(place / "y_control1.nii").dataobj for place in (tmp_path, folder / "animals"))
    )


def test_scans_with_one_file_name_keep_their_own_outputs(mouse, tmp_path):
    paths = [tmp_path / animal / "t2.nii.gz" for animal in ("a", "b")]
    for gain, path in enumerate(paths, 1):
        path.parent.mkdir()
        nib.save(nib.Nifti1Image(gain * mouse.image.get_fdata(), mouse.image.affine), path)
    first, second = normalise(paths, species="mouse", affine_only=True, out=tmp_path)
    assert (first.image_path.name, second.deformation_path.name) == ("wa_t2.nii", "y_b_t2.nii")
    assert np.nansum(second.image.dataobj) / np.nansum(first.image.dataobj) == pytest.approx(2, rel=0.01)


def test_an_input_is_never_replaced(mouse, tmp_path):
    for name in ("t.nii", "wt.nii"):
        nib.save(mouse.image, tmp_path / name)
    with pytest.raises(InputError, match=r"wt\.nii would be replaced"):
        normalise(sorted(tmp_path.glob("*.nii")), species="mouse", out=tmp_path)


@pytest.mark.slow
def test_normalised_scans_multiplied_by_ten_give_the_same_positions(demo, tmp_path):
    paths = sorted((demo.analysis.folder / "animals").glob("sw*.nii"))
    for image, name in ((nib.load(path), path.name) for path in paths):
        nib.save(
            nib.Nifti1Image(image.dataobj, np.diag([10, 10, 10, 1]) @ image.affine, image.header),
            tmp_path / name,
        )
    table = pd.DataFrame(
        {"image": [tmp_path / path.name for path in paths], "group": [path.name[2:9] for path in paths]}
    )
    ours = analyse(table, COMPARE, normalised=True, fwhm=0, out=tmp_path).contrasts[0]
    expected = demo.analysis.contrasts[0]
    pd.testing.assert_frame_equal(ours.table, expected.table, rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_another_template_in_the_same_space_is_another_analysis(demo, tmp_path):
    folder = demo.analysis.folder
    names = [f"{group}{number}" for group in ("control", "treated") for number in (1, 2)]
    paths = [folder / f"simulated/{name}.nii.gz" for name in names]
    table = pd.DataFrame({"image": paths, "group": [name[:-1] for name in names]})
    analyse(table, COMPARE, template=folder / "animals/wcontrol3.nii", affine_only=True, out=tmp_path)
    with pytest.raises(InputError, match="`overwrite=True`"):
        analyse(table, COMPARE, template=folder / "animals/wcontrol4.nii", affine_only=True, out=tmp_path)
