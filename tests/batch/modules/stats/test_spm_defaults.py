"""SPM's PET and fMRI defaults: the offset to the residual variance, and the voxels that ReML pools."""

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

import rodentspm
from rodentspm import InputError
from rodentspm.analysis.results.inference import open_folder
from rodentspm.analysis.results.without_scans import _fitted_without
from rodentspm.support.mat_files import read_mat, write_mat

MEAN = ("con", {"consess": {"tcon": {"name": "mean", "weights": [1]}}})


def t_of(scans, offset):
    variance = scans.var(axis=0, ddof=1)
    return scans.mean(axis=0) / np.sqrt((variance + offset * variance.max()) / len(scans))


def t_map(steps):
    return nib.load(steps[-1].outputs["spm"][-1]).get_fdata()


@pytest.fixture
def with_vessel(noise):
    scans = noise + 0.8
    scans[:, 0, 0, 0] *= 100
    return scans


@pytest.fixture
def batch(model, save_scans, with_vessel):
    return model({"t1": {"scans": save_scans(with_vessel)}}, MEAN)


@pytest.mark.parametrize(("defaults", "offset"), [("pet", 0.001), ("fmri", 0), (None, 0.001)])
def test_only_the_pet_defaults_add_an_offset(defaults, offset, batch, with_vessel, caplog):
    steps = rodentspm.run(batch, spm_defaults=defaults)
    np.testing.assert_allclose(t_map(steps), t_of(with_vessel, offset), atol=1e-4)
    assert caplog.text.count("`spm_defaults='fmri'`") == (defaults is None)


def test_even_noise_gets_no_warning(model, save_scans, noise, caplog):
    rodentspm.run(model({"t1": {"scans": save_scans(noise)}}, MEAN))
    assert "defaults" not in caplog.text


def test_a_later_contrast_follows_the_estimate_and_says_so(batch, with_vessel, tmp_path, caplog):
    contrast = [{"spm": {"stats": {"con": {"spmmat": tmp_path / "stats/SPM.mat", **MEAN[1]}}}}]
    rodentspm.run(batch[:2])
    assert "defaults" not in caplog.text
    rodentspm.run(contrast)
    assert "Nothing says whether" in caplog.text
    steps = rodentspm.run(contrast, spm_defaults="fmri")
    assert "estimated under SPM's other defaults, 'pet'" in caplog.text
    np.testing.assert_allclose(t_map(steps), t_of(with_vessel, 0.001), atol=1e-4)


@pytest.mark.parametrize(("defaults", "p"), [("pet", 0.05), ("fmri", 0.001), (None, 0.05)])
def test_the_defaults_choose_the_pooled_voxels(defaults, p, model, save_scans, noise, tmp_path, caplog):
    # The first group is the noisier only where the effect is strong.
    noise[:4, :3] = 1.5 * noise[:4, :3] + 8
    noise[:4, 3:] = 0.5 * noise[:4, 3:] + 1.3
    paths = save_scans(noise)
    difference = ("con", {"consess": {"tcon": {"name": "d", "weights": [1, -1]}}})
    rodentspm.run(
        model({"t2": {"scans1": paths[:4], "scans2": paths[4:]}}, difference), spm_defaults=defaults
    )

    first, second = noise[:4].reshape(4, -1), noise[4:].reshape(8, -1)
    mean_square = (3 * first.var(axis=0, ddof=1) + 7 * second.var(axis=0, ddof=1)) / 10
    f = (4 * first.mean(axis=0) ** 2 + 8 * second.mean(axis=0) ** 2) / 2 / mean_square
    pooled = stats.f.sf(f, 2, 10) < p
    variances = [(group.var(axis=0, ddof=1) / mean_square)[pooled].mean() for group in (first, second)]
    covariance = read_mat(tmp_path / "stats/SPM.mat")["SPM"]["xVi"]["V"].toarray()
    assert covariance[0, 0] / covariance[-1, -1] == pytest.approx(variances[0] / variances[1], rel=2e-3)
    assert ("Nothing says whether" in caplog.text) == (defaults is None)


@pytest.mark.parametrize("first_step", [0, 1])
def test_other_defaults_replace_an_analysis_only_on_request(first_step, batch, with_vessel, tmp_path):
    for step in batch[1:]:
        next(iter(step["spm"]["stats"].values()))["spmmat"] = tmp_path / "stats/SPM.mat"
    rodentspm.run(batch, spm_defaults="fmri")
    table = tmp_path / "stats/table_0001_FWE0.05_k0.tsv"
    table.touch()
    rodentspm.run(batch, spm_defaults="fmri")
    with pytest.raises(InputError, match=r"estimated under SPM's 'fmri' defaults.*overwrite"):
        rodentspm.run(batch[first_step:])
    assert table.exists() and (tmp_path / "stats/spmT_0001.nii").exists()
    steps = rodentspm.run(batch[first_step:], overwrite=True)
    assert not table.exists()
    np.testing.assert_allclose(t_map(steps), t_of(with_vessel, 0.001), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("by_spm", [False, True])
@pytest.mark.parametrize(("defaults", "offset"), [("pet", 0.001), ("fmri", 0)])
def test_permutation_and_refits_follow_the_estimate(defaults, offset, by_spm, batch, with_vessel, tmp_path):
    rodentspm.run(batch, spm_defaults=defaults)
    folder = tmp_path / "stats"
    if by_spm:  # SPM describes ResMS in its own words, and would leave a note of ours in place, however wrong
        variables = read_mat(folder / "SPM.mat")
        variables["SPM"]["VResMS"]["descrip"] = "spm_spm:Residual sum-of-squares"
        variables["SPM"]["rodentspm_estimation"]["variance_offset"] = 0.001 - offset
        write_mat(folder / "SPM.mat", variables)

    permuted = rodentspm.results(folder, inference="permutation", permutations=20, threshold=0.2)
    assert permuted.contrasts[0].table.peak_stat[0] == pytest.approx(
        t_of(with_vessel, offset).max(), rel=1e-4
    )
    assert ("No offset was added" in permuted.report.read_text()) == (offset == 0)
    inference, _ = open_folder(folder, None, None, None)
    with _fitted_without(inference, np.arange(12) > 0) as reduced:
        refitted = reduced.model.test(inference.stored.contrasts[0])
    np.testing.assert_allclose(refitted.values, t_of(with_vessel[1:], offset), atol=1e-4)


@pytest.mark.slow
def test_with_no_offset_a_voxel_without_error_is_not_tested(model, save_scans, noise, tmp_path):
    noise[:, 5, 5, 5] = np.repeat([7.3, 1.1], 6)
    paths = save_scans(noise)
    design = {"t2": {"scans1": paths[:6], "scans2": paths[6:], "variance": 0}}
    difference = ("con", {"consess": {"tcon": {"name": "d", "weights": [1, -1]}}})
    values = t_map(rodentspm.run(model(design, difference), spm_defaults="fmri"))
    assert values[5, 5, 5] == 0 and np.abs(values).max() < 10
    permuted = rodentspm.results(tmp_path / "stats", inference="permutation", permutations=20, threshold=0.05)
    assert permuted.contrasts[0].table.peak_stat[0] == pytest.approx(values.max(), rel=1e-4)
