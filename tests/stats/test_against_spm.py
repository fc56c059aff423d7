"""The model and the table against what SPM 25 gave for the same designs on the same seeded images."""

import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from rodentspm.images.reading import open_image
from rodentspm.stats.design import Contrast, Design, variance_per_group
from rodentspm.stats.glm import fit_model
from rodentspm.stats.random_fields import RandomField
from rodentspm.stats.scaling import proportional_factors, spm_global
from rodentspm.stats.scan_store import ScanStore
from rodentspm.stats.table import Threshold, tabulate

ANSWERS = Path(__file__).parent / "spm_answers"
# SPM's covariance for anova_within is degenerate; masked_results repeats proportional_scaling's model.
CASES = sorted({job.parent.name for job in ANSWERS.glob("*/job.m")} - {"anova_within", "masked_results"})
KINDS = {"none": "uncorrected", "FWE": "fwe", "FDR": "fdr"}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spm")
    runpy.run_path(str(ANSWERS / "inputs.py"))["write_inputs"](folder)
    return folder


def setting(job, field):
    found = re.search(rf"\.{re.escape(field)} = '?([^';]+)'?;", job)
    return found and found[1]


def fit_case(case, data, expected, job):
    files = [open_image(data / name) for name in re.findall(r"data/((?:jac|up)\d+\.nii)", job)]
    grid, matrix = files[0].grid, np.array(expected["design_matrix"], float).reshape(len(files), -1)
    components = variance_per_group(matrix) if case.endswith("unequal_variance") else ()
    design = Design(matrix, tuple(np.atleast_1d(expected["column_names"])), components=components)
    explicit = (
        open_image(data / "mask.nii").values() > 0 if "masking.em" in job else np.ones(grid.shape, bool)
    )
    factors, floors = np.array(expected["scaling"]), float(setting(job, "athresh") or -np.inf)
    if setting(job, "rthresh"):
        floors = float(setting(job, "rthresh")) * factors * expected["globals"]
    with ScanStore(grid, explicit) as store:
        for file in files:
            store.add(file.values())
        return fit_model(store, design, store.usable(factors, floors), factors)


@pytest.mark.parametrize("case", CASES)
def test_model_and_tables_are_spms(case, data):
    expected = json.loads((ANSWERS / case / "expected.json").read_text())
    job = (ANSWERS / case / "job.m").read_text()
    model = fit_case(case, data, expected, job)

    assert model.mask.sum() == expected["voxels"]
    assert model.design.error_df == pytest.approx(expected["error_df"])
    np.testing.assert_allclose(model.covariance, expected["covariance"], atol=1e-4)
    np.testing.assert_allclose(model.smoothness.fwhm, expected["fwhm_voxels"], rtol=1e-4)
    np.testing.assert_allclose(model.smoothness.resels, expected["resels"], rtol=1e-4)

    for number, table in enumerate(expected["tables"], 1):
        asked = {
            key: setting(job, f"conspec({number}).{key}")
            for key in ("contrasts", "threshdesc", "thresh", "extent")
        }
        if not asked["contrasts"].isdigit():
            continue  # a conjunction
        recorded = expected["contrasts"][int(asked["contrasts"]) - 1]
        statistic = model.test(Contrast(recorded["name"], np.array(recorded["weights"]), recorded["stat"]))
        ours = tabulate(
            statistic, Threshold(float(asked["thresh"]), KINDS[asked["threshdesc"]], int(asked["extent"]))
        )

        assert ours.height == pytest.approx(table["height_threshold"], rel=1e-4)
        assert len(ours.rows) == len(table["rows"])
        for (_, row), theirs in zip(ours.rows.iterrows(), table["rows"], strict=True):
            filled = row.drop("cluster").dropna().to_dict()
            wanted = {column: value for column, value in theirs.items() if value is not None}
            assert filled == pytest.approx(wanted, rel=1e-3, abs=1e-9)


def test_globals_and_scaling_are_spms(data):
    expected = json.loads((ANSWERS / "proportional_scaling/expected.json").read_text())
    names = re.findall(r"up\d+\.nii", (ANSWERS / "proportional_scaling/job.m").read_text())
    ours = np.array([spm_global(open_image(data / name).values()) for name in names])
    np.testing.assert_allclose(ours, expected["globals"], rtol=1e-6)
    np.testing.assert_allclose(proportional_factors(ours, names), expected["scaling"], rtol=1e-6)


@pytest.mark.parametrize("recorded", json.loads((ANSWERS / "random_field_values.json").read_text()))
def test_random_field_values_are_spms(recorded):
    field = RandomField(recorded["stat"], tuple(recorded["df"]), np.array(recorded["resels"], float))
    height, size = recorded["threshold"], recorded["cluster_resels"]
    ours = {
        "threshold": field.height_uncorrected(recorded["p_uncorrected"]),
        "ec_density": field.ec_densities(height),
        "expected_clusters": field.expected_clusters(height),
        "expected_resels_per_cluster": field.expected_cluster_size(height),
        "cluster_p_unc": field.cluster_p_uncorrected(size, height),
        "cluster_p_fwe": field.cluster_p_fwe(size, height),
        "set_p_3_clusters": field.set_p(3, size, height),
        "fwe05_threshold": field.height_fwe(0.05),
    }
    for name, value in ours.items():
        np.testing.assert_allclose(value, recorded[name], rtol=1e-5, atol=1e-15, err_msg=name)
