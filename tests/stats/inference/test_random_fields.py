"""Random-field values against those that SPM 25 gave."""

import json
from pathlib import Path

import numpy as np
import pytest

from rodentspm.stats.inference.random_fields import RandomField

ANSWERS = Path(__file__).parents[2] / "spm_answers"


@pytest.mark.parametrize("recorded", json.loads((ANSWERS / "random_field_values.json").read_text()))
def test_random_field_values_are_spms(recorded):
    field = RandomField(recorded["stat"], tuple(recorded["df"]), np.array(recorded["resels"], float))
    height = recorded["threshold"]
    size = recorded["cluster_resels"]
    computed = {
        "threshold": field.height_uncorrected(recorded["p_uncorrected"]),
        "ec_density": field.ec_densities(height),
        "expected_clusters": field.expected_clusters(height),
        "expected_resels_per_cluster": field.expected_cluster_size(height),
        "cluster_p_unc": field.cluster_p_uncorrected(size, height),
        "cluster_p_fwe": field.cluster_p_fwe(size, height),
        "set_p_3_clusters": field.set_p(3, size, height),
        "fwe05_threshold": field.height_fwe(0.05),
    }
    for name, value in computed.items():
        np.testing.assert_allclose(value, recorded[name], rtol=1e-5, atol=1e-15, err_msg=name)


@pytest.mark.parametrize("height", [2.0, 3.5])
def test_the_three_kinds_of_field_agree_where_they_must(height):
    def densities(stat, error_df, at):
        return RandomField(stat, (1, error_df), np.ones(4)).ec_densities(at)

    np.testing.assert_allclose(densities("T", 1e7, height), densities("Z", 1, height), rtol=1e-4)
    np.testing.assert_allclose(densities("F", 12, height**2), 2 * densities("T", 12, height))
