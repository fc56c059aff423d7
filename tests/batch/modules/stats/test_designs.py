"""The options of factorial_design that SPM's recorded batches leave out."""

import nibabel as nib
import numpy as np
import pytest
from scipy import io, ndimage, stats

import rodentspm
from rodentspm import InputError


def spm_of(steps):
    return io.loadmat(steps[0].outputs["spmmat"][0], simplify_cells=True)["SPM"]


def save_all(folder, arrays, dtype="f4"):
    paths = [folder / f"scan{number}.nii" for number in range(len(arrays))]
    for path, values in zip(paths, arrays, strict=True):
        nib.save(nib.Nifti1Image(values.astype(dtype), np.diag([0.2, 0.2, 0.2, 1])), path)
    return paths


def test_scaling_and_ancova_by_group(model, scans):
    globals_ = np.array([1, 2, 3, 4, 5, 10, 20, 30, 40, 100.0])
    design = {"t2": {"scans1": scans[:5], "scans2": scans[5:], "gmsca": 1, "ancova": 1}}
    spm = spm_of(rodentspm.run(model(design, globalc={"g_user": {"global_uval": globals_}})[:1]))
    np.testing.assert_allclose(spm["xGX"]["gSF"], [50 / 3] * 5 + [50 / 40] * 5)
    assert list(spm["xX"]["name"][2:]) == ["global@sF2_{1}", "global@sF2_{2}"]
    np.testing.assert_allclose(spm["xX"]["X"][:, 3], [0] * 5 + [-37.5, -25, -12.5, 0, 75], atol=1e-9)
    assert list(spm["xX"]["iG"]) == [3, 4]


def test_covariates_keep_their_order_centring_and_names(model, scans, tmp_path):
    age = np.arange(10.0)
    io.savemat(tmp_path / "r.mat", {"R": np.c_[age**3], "names": np.array(["cubed"], object)})
    design = {"mreg": {"scans": scans, "mcov": {"c": age, "cname": "age", "iCC": 5}, "incint": 0}}
    batch = model(design, cov={"c": age**2, "cname": "squared"}, multi_cov={"files": tmp_path / "r.mat"})
    spm = spm_of(rodentspm.run(batch[:1]))
    assert list(spm["xX"]["name"]) == ["squared", "age", "cubed"]
    np.testing.assert_allclose(spm["xX"]["X"], np.c_[age**2 - 28.5, age, age**3 - 202.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age\n1\n", "line 1 reads 'age'"),
        ("1 2\n3\n", "line 2"),
        ("1,5 2\n", "decimal comma"),
        ("1\n2\n", "2 values for 10"),
    ],
)
def test_a_faulty_file_of_covariates_is_refused(text, message, model, scans, tmp_path):
    (tmp_path / "c.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        rodentspm.run(model({"t1": {"scans": scans}}, multi_cov={"files": tmp_path / "c.txt"}))


def test_a_flexible_factorial_is_the_same_by_subject_and_all_at_once(model, scans):
    factors = [{"name": name, "variance": 0} for name in ("subject", "group", "time")]
    effects = [{"fmain": {"fnum": 1}}, {"inter": {"fnums": [2, 3]}}]
    subjects = [
        {"scans": scans[2 * n : 2 * n + 2], "conds": [[1 + n // 2, 1], [1 + n // 2, 2]]} for n in range(4)
    ]
    matrix = [[1, 1 + n // 2, 1 + n // 4, 1 + n % 2] for n in range(8)]
    expected = np.c_[np.kron(np.eye(2), np.tile(np.eye(2), (2, 1))), np.kron(np.eye(4), np.ones((2, 1)))]
    for given in ({"fsubject": subjects}, {"specall": {"scans": scans[:8], "imatrix": matrix}}):
        batch = model({"fblock": {"fac": factors, "fsuball": given, "maininters": effects}})
        spm = spm_of(rodentspm.run(batch[:1]))
        np.testing.assert_array_equal(spm["xX"]["X"], expected)
        assert list(spm["xX"]["name"][[1, 4]]) == ["group*time_{1,2}", "subject_{1}"]


def test_an_imatrix_may_stop_after_its_last_factor_but_not_before(model, scans):
    def design(factor_names):
        matrix = [[1, 1 + n // 2, 1 + n % 2] for n in range(8)]
        flexible = {
            "fac": [{"name": name, "variance": 0} for name in factor_names],
            "fsuball": {"specall": {"scans": scans[:8], "imatrix": matrix}},
            "maininters": [{"fmain": {"fnum": 2}}, {"fmain": {"fnum": 1}}],
        }
        return model({"fblock": flexible})[:1]

    expected = np.c_[np.tile(np.eye(2), (4, 1)), np.repeat(np.eye(4), 2, axis=0)]
    np.testing.assert_array_equal(spm_of(rodentspm.run(design(["subject", "time"])))["xX"]["X"], expected)
    with pytest.raises(InputError, match=r"imatrix is 8 x 3.*first column is the replication"):
        rodentspm.run(design(["group", "subject", "time"]))


def test_cells_out_of_order_are_sorted_with_their_scans(model, scans):
    cells = [{"levels": level, "scans": scans[3 * level - 3 : 3 * level]} for level in (3, 1, 2)]
    spm = spm_of(rodentspm.run(model({"fd": {"fact": {"name": "dose", "levels": 3}, "icell": cells}})))
    np.testing.assert_array_equal(spm["xX"]["X"].argmax(axis=1), np.repeat([0, 1, 2], 3))
    assert list(spm["xY"]["P"]) == [f"{scan},1" for scan in scans[:9]]
    contrasts = {contrast["name"]: contrast["c"].T.tolist() for contrast in spm["xCon"]}
    assert contrasts["Main effect of dose"] == [[1, -1, 0], [0, 1, -1]]
    assert contrasts["Positive effect of dose_2"] == [0, 1, -1]


@pytest.mark.slow
def test_a_planted_covariance_within_subjects_is_recovered(model, tmp_path):
    truth = np.array([[1, 1.2, 0], [1.2, 4, 0.5], [0, 0.5, 0.5]])
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(3), truth, (30, 14, 14, 14))
    paths = save_all(tmp_path, np.moveaxis(noise + np.array([0, 5, 10]), -1, 1).reshape(90, 14, 14, 14))
    subjects = [{"scans": paths[3 * n : 3 * n + 3], "conds": [1, 2, 3]} for n in range(30)]
    covariance = spm_of(rodentspm.run(model({"anovaw": {"fsubject": subjects}})))["xVi"]["V"].toarray()
    assert not covariance[:3, 3:].any()
    # With a column for each subject, only the differences' covariance is determined, up to a factor.
    differences = np.diff(np.eye(3), axis=0)
    estimated = differences @ covariance[:3, :3] @ differences.T
    planted = differences @ truth @ differences.T
    np.testing.assert_allclose(estimated / np.trace(estimated), planted / np.trace(planted), atol=0.01)


def test_two_dependent_samples_give_the_paired_t(model, tmp_path):
    random = np.random.default_rng(1)
    values = 3 * random.standard_normal((1, 20, 14, 14, 14)) + random.standard_normal((2, 20, 14, 14, 14))
    values[0] += 6
    paths = save_all(tmp_path, values.reshape(40, 14, 14, 14))
    design = {"t2": {"scans1": paths[:20], "scans2": paths[20:], "dept": 1, "variance": 0}}
    steps = rodentspm.run(model(design, ("con", {"consess": {"tcon": {"name": "d", "weights": [1, -1]}}})))
    t_map = nib.load(steps[-1].outputs["spm"][0]).get_fdata()
    assert np.median(t_map / stats.ttest_rel(*values).statistic) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("dtype", "im", "kept"), [("i2", 1, False), ("i2", 0, True), ("f4", 1, True)])
def test_zero_is_missing_only_in_integers_under_the_implicit_mask(dtype, im, kept, model, tmp_path):
    values = 500 + 300 * ndimage.gaussian_filter(
        np.random.default_rng(0).standard_normal((6, 9, 9, 9)), (0, 1, 1, 1)
    )
    values[2, 4, 4, 4] = 0
    steps = rodentspm.run(model({"t1": {"scans": save_all(tmp_path, values, dtype)}}, masking={"im": im}))
    assert nib.load(steps[1].outputs["mask"][0]).get_fdata().sum() == 9**3 - (not kept)


def test_residuals_are_the_scans_less_their_mean(model, scans):
    batch = model({"t1": {"scans": scans}})
    batch[1]["spm"]["stats"]["fmri_est"]["write_residuals"] = 1
    residual_paths = rodentspm.run(batch)[1].outputs["res"]
    residuals = np.array([nib.load(path).get_fdata() for path in residual_paths])
    values = np.array([nib.load(path).get_fdata() for path in scans])
    np.testing.assert_allclose(residuals, values - values.mean(axis=0), atol=1e-6)


def test_unusable_scans_are_named(model, scans, tmp_path):
    (other,) = save_all(tmp_path, [np.ones((5, 5, 5))])
    with pytest.raises(InputError, match=r"share one grid.*scan0\.nii"):
        rodentspm.run(model({"t1": {"scans": [*scans, other]}}))
    with pytest.raises(InputError, match="many negative values"):
        rodentspm.run(model({"t1": {"scans": scans}}, globalm={"glonorm": 2}))
    with pytest.raises(InputError, match="No voxel passes"):
        rodentspm.run(model({"t1": {"scans": scans}}, masking={"tm": {"tma": {"athresh": 100}}}))
    with pytest.raises(InputError, match="Level 2 of 'Group' has one scan"):
        rodentspm.run(model({"t2": {"scans1": scans[1:], "scans2": scans[0]}}))


@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_mask_at_another_header_scale_is_refused(factor, model, scans, data, tmp_path):
    mask = nib.load(data / "mask.nii")
    nib.save(nib.Nifti1Image(mask.dataobj, np.diag([factor] * 3 + [1]) @ mask.affine), tmp_path / "m.nii")
    with pytest.raises(InputError, match="header scale"):
        rodentspm.run(model({"t1": {"scans": scans}}, masking={"em": tmp_path / "m.nii"}))
