"""Wider designs against what SPM 25 gave: three factors, repeated measures, and its fMRI defaults."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import rodentspm

ANSWERS = Path(__file__).parents[3] / "spm_answers/wider_designs"
CASES = sorted(job.parent.name for job in ANSWERS.glob("*/job.m"))
# Each of these has a rule that no other batch shows. The others stop after their contrasts, which is quicker.
WITH_TABLES = ("factorial_2x3_repeated", "fmri_defaults_two_sample", "masked_by_contrast")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    copy = shutil.copytree(ANSWERS, tmp_path_factory.mktemp("spm") / "cases")
    runpy.run_path(str(ANSWERS / "inputs.py"))["write_inputs"](copy / "data")
    return copy


def test_all_recorded_cases_are_there():
    assert len(CASES) == 20


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_saved_batch_gives_spms_model(name, folder):
    job = folder / name / "job.m"
    expected = json.loads(job.with_name("expected.json").read_text())
    if name not in WITH_TABLES:
        lines = job.read_text().splitlines()
        job.write_text("\n".join(line for line in lines if ".stats.results." not in line))
    steps = rodentspm.run(job, spm_defaults="fmri" if name.startswith("fmri_defaults") else "pet")

    spm = loadmat(job.parent / "stats/SPM.mat", simplify_cells=True)["SPM"]
    np.testing.assert_allclose(spm["xX"]["X"], expected["design_matrix"], atol=1e-4)
    np.testing.assert_allclose(spm["xGX"]["gSF"], expected["scaling"], rtol=1e-6)
    np.testing.assert_allclose(spm["xVi"]["V"].toarray(), expected["covariance"], atol=1e-6)
    np.testing.assert_allclose(spm["xVol"]["R"], expected["resels"], rtol=1e-4)
    for contrast, recorded in zip(np.atleast_1d(spm["xCon"]), expected["contrasts"], strict=True):
        assert (contrast["name"], contrast["STAT"]) == (recorded["name"], recorded["stat"])
        np.testing.assert_allclose(np.transpose(contrast["c"]), recorded["weights"], atol=1e-9)
    if name not in WITH_TABLES:
        return
    for path, table in zip(steps[-1].outputs["tables"], expected["tables"], strict=True):
        rows = pd.read_csv(path, sep="\t")
        for (_, row), recorded in zip(rows.iterrows(), table["rows"], strict=True):
            wanted = {column: value for column, value in recorded.items() if value is not None}
            assert row.dropna().to_dict() == pytest.approx(wanted, rel=1e-3, abs=1e-6)
