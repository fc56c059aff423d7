"""Results from a map that a toolbox has put in the place of spmT_0001.nii."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rodentspm
from rodentspm import InputError

pytestmark = pytest.mark.slow

WARNING = "spmT_0001.nii is not the map that the model gives"


@pytest.fixture
def t_file(model, save_scans, noise, tmp_path):
    contrast = ("con", {"consess": {"tcon": {"name": "mean", "weights": [1]}}})
    rodentspm.run(model({"t1": {"scans": save_scans(noise + 0.5)}}, contrast), spm_defaults="fmri")
    return tmp_path / "stats/spmT_0001.nii"


@pytest.fixture
def peak_t(noise):
    return stats.ttest_1samp(noise + 0.5, 0).statistic.max()


def put(path, values, affine=None):
    nib.save(nib.Nifti1Image(np.float32(values), nib.load(path).affine if affine is None else affine), path)


def test_the_file_is_tabulated_and_left_alone(t_file, noise, peak_t, caplog):
    own = rodentspm.results(t_file.parent, threshold=3)
    assert WARNING not in caplog.text
    enhanced = np.full(noise.shape[1:], np.nan)
    enhanced[4:6, 4:6, 4:6] = 9
    enhanced[4, 4, 4] = 12
    put(t_file, enhanced)
    content = t_file.read_bytes()

    analysis = rodentspm.results(t_file.parent, threshold=3)
    (found,) = analysis.contrasts
    assert found.table[["cluster_k", "peak_stat"]].to_numpy().tolist() == [[8, 12]]
    assert found.clusters.effect[0] == pytest.approx(noise[:, 4:6, 4:6, 4:6].mean() + 0.5, rel=1e-4)
    assert WARNING in analysis.checks["p-values"][0]
    assert t_file.read_bytes() == content
    assert pd.read_csv(own.contrasts[0].table_path, sep="\t").peak_stat[0] == pytest.approx(peak_t, rel=1e-4)


def test_permutation_tests_the_models_statistic_and_says_so(t_file, noise, peak_t, caplog):
    put(t_file, 5 * noise[0])
    analysis = rodentspm.results(t_file.parent, inference="permutation", permutations=50)
    assert analysis.contrasts[0].table.peak_stat[0] == pytest.approx(peak_t, rel=1e-4)
    assert "this table is of the model's own statistic" in caplog.text


def test_a_map_on_another_grid_is_refused_and_a_missing_one_is_computed(t_file, noise, peak_t):
    put(t_file, noise[0], np.diag([-0.4, 0.4, 0.4, 1]))
    with pytest.raises(InputError, match="not on the grid of its analysis"):
        rodentspm.results(t_file.parent)
    t_file.unlink()
    assert rodentspm.results(t_file.parent).contrasts[0].table.peak_stat[0] == pytest.approx(peak_t, rel=1e-4)
