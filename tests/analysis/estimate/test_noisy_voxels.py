"""The offset to the residual variance in `analyse`, and the check of the voxels that set it."""

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

import rodentspm
from rodentspm import InputError
from rodentspm.analysis.estimate.noisy_voxels import noisy_voxel_problems
from rodentspm.images.grid import Grid
from rodentspm.stats.design.matrix import Design
from rodentspm.stats.model.glm import fit_model
from rodentspm.stats.model.scan_store import ScanStore

COMPARE = ("group", "ko", "wt")
OPTIONS = {"normalised": True, "fwhm": 0, "scaling": "none", "variance": "equal", "permutations": 50}


def problems_with(deviations):
    grid = Grid(deviations.shape, np.eye(4))
    mask = np.ones(grid.shape, bool)
    with ScanStore(grid, mask) as store:
        for noise in np.random.default_rng(0).standard_normal((20, *grid.shape)):
            store.add(noise * deviations)
        return noisy_voxel_problems(fit_model(store, Design(np.ones((20, 1)), ("mean",)), mask))


def test_one_noisy_voxel_is_named_and_a_wide_range_of_variances_is_not():
    deviations = np.ones((12, 12, 12))
    assert not problems_with(deviations)
    assert not problems_with(deviations * np.geomspace(1, 400, 12))  # as from white matter to grey
    deviations[3, 4, 5] = 30
    (problem,) = problems_with(deviations)
    assert "in 1 voxel, and largest at (3.0, 4.0, 5.0) mm" in problem


@pytest.mark.slow
def test_the_offset_can_be_turned_off(small_study, tmp_path, command):
    paths = [tmp_path / f"s{number}.nii" for number in range(10)]
    affine = nib.load(paths[0]).affine
    scans = np.array([nib.load(path).get_fdata() for path in paths])
    scans /= scans.mean(axis=(1, 2, 3), keepdims=True)
    scans[:, 5, 5, 5] += np.random.default_rng(0).standard_normal(10)
    for path, scan in zip(paths, scans, strict=True):
        nib.save(nib.Nifti1Image(np.float32(scan), affine), path)
    out = tmp_path / "out"

    shrunk = rodentspm.analyse(small_study, COMPARE, out=out, **OPTIONS)
    assert "`variance_offset=False`" in shrunk.checks["noisy voxels"][0]
    assert "0.001 of the largest residual variance was added" in shrunk.report.read_text()
    with pytest.raises(InputError, match="variance_offset"):
        rodentspm.analyse(small_study, COMPARE, out=out, variance_offset=False, **OPTIONS)

    flags = "--normalised --fwhm 0 --scaling none --variance equal --permutations 50 --no-variance-offset"
    code, _, said = command(
        "analyse", small_study, "--compare", *COMPARE, "--out", out, "--overwrite", *flags.split()
    )
    assert code == 0 and "shrinks t" not in said
    plain = stats.ttest_ind(scans[1::2], scans[::2]).statistic
    np.testing.assert_allclose(nib.load(out / "spmT_0001.nii").get_fdata(), plain, rtol=1e-3, atol=1e-3)
    again = rodentspm.results(out, 1, inference="permutation")
    assert again.contrasts[0].table.peak_stat[0] == pytest.approx(plain.max(), rel=1e-3)
    assert "No offset was added" in again.report.read_text()
