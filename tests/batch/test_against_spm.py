"""Saved batches against what SPM 25 gave for them on the same seeded images."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import rodentspm

CASES = sorted(job.parent.name for job in (Path(__file__).parents[1] / "spm_answers").glob("*/job.m"))


def test_all_recorded_cases_are_there():
    assert len(CASES) == 17


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_saved_batch_gives_spms_model_and_tables(name, case):
    job = case(name)
    expected = json.loads(job.with_name("expected.json").read_text())
    steps = rodentspm.run(job)

    spm = loadmat(job.parent / "stats/SPM.mat", simplify_cells=True)["SPM"]
    np.testing.assert_allclose(spm["xX"]["X"], expected["design_matrix"], atol=1e-4)
    assert list(np.atleast_1d(spm["xX"]["name"])) == expected["column_names"]
    np.testing.assert_allclose(spm["xGX"]["rg"], expected["globals"], rtol=1e-6)
    np.testing.assert_allclose(spm["xGX"]["gSF"], expected["scaling"], rtol=1e-6)
    if name != "anova_within":  # SPM's covariance is degenerate there
        np.testing.assert_allclose(spm["xVi"]["V"].toarray(), expected["covariance"], atol=1e-4)
    assert spm["xVol"]["S"] == expected["voxels"]
    assert spm["xX"]["erdf"] == pytest.approx(expected["error_df"])
    np.testing.assert_allclose(spm["xVol"]["FWHM"], expected["fwhm_voxels"], rtol=1e-4)
    np.testing.assert_allclose(spm["xVol"]["R"], expected["resels"], rtol=1e-4)
    for contrast, recorded in zip(np.atleast_1d(spm["xCon"]), expected["contrasts"], strict=True):
        assert (contrast["name"], contrast["STAT"]) == (recorded["name"], recorded["stat"])
        np.testing.assert_allclose(np.transpose(contrast["c"]), recorded["weights"], atol=1e-9)

    for path, table in zip(steps[-1].outputs["tables"], expected["tables"], strict=True):
        rows = pd.read_csv(path, sep="\t")
        for (_, row), recorded in zip(rows.iterrows(), table["rows"], strict=True):
            wanted = {column: value for column, value in recorded.items() if value is not None}
            assert row.dropna().to_dict() == pytest.approx(wanted, rel=1e-3, abs=1e-6)


@pytest.mark.slow
def test_images_have_spms_names_and_types(case):
    job = case("two_sample")
    rodentspm.run(job)
    types = {path.name: nib.load(path).get_data_dtype().name for path in job.parent.glob("stats/*.nii")}
    single = [
        "beta_0001",
        "beta_0002",
        "con_0001",
        "con_0002",
        "ess_0003",
        "spmT_0001",
        "spmT_0002",
        "spmF_0003",
    ]
    others = {"mask.nii": "uint8", "ResMS.nii": "float64", "RPV.nii": "float64"}
    types = {name: kind for name, kind in types.items() if not name.startswith(("clusters_", "significant_"))}
    assert types == {f"{name}.nii": "float32" for name in single} | others
