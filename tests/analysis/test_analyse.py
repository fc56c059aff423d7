"""Analyses of images that share a grid already, which take no registration."""

import json
import threading

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from rodentspm import InputError, analyse, check_design, workers
from rodentspm.stats.inference.table import COLUMNS, CONFIRMING_COLUMNS

COMPARE = ("group", "ko", "wt")


def run(table, **options):
    return analyse(table, COMPARE, **{"out": table.parent / "out", "normalised": True, "fwhm": 0, **options})


def scans_of(table):
    subjects = pd.read_csv(table)
    return subjects, np.array([nib.load(table.parent / name).get_fdata() for name in subjects.image])


def plain_t(analysis):
    """The first t map, without the offset that SPM adds to the variance."""
    t, steadied = (nib.load(analysis.folder / f"{name}.nii").get_fdata() for name in ("spmT_0001", "ResMS"))
    return t * np.sqrt(steadied / (steadied - np.nanmax(steadied) / 1001))


def rewrite(table, change):
    for path in table.parent.glob("s*.nii"):
        image = nib.load(path)
        nib.save(nib.Nifti1Image(*change(image.get_fdata().copy(), image.affine)), path)


@pytest.mark.slow
def test_two_groups_scaled_proportionally_give_students_t(small_study):
    analysis = run(small_study, variance="equal")
    _, scans = scans_of(small_study)
    scaled = scans / scans.mean(axis=(1, 2, 3), keepdims=True)
    np.testing.assert_allclose(
        plain_t(analysis), stats.ttest_ind(scaled[1::2], scaled[::2]).statistic, atol=1e-3
    )
    assert [result.name for result in analysis.contrasts] == ["ko > wt", "wt > ko"]
    assert tuple(pd.read_csv(analysis.contrasts[0].table_path, sep="\t")) == COLUMNS + CONFIRMING_COLUMNS


@pytest.mark.slow
def test_paired_scans_give_the_paired_t(small_study):
    analysis = run(small_study, paired_by="animal", scaling="none")
    _, scans = scans_of(small_study)
    np.testing.assert_allclose(
        plain_t(analysis), stats.ttest_rel(scans[1::2], scans[::2]).statistic, atol=1e-3
    )


@pytest.mark.slow
def test_covariates_give_statsmodels_t(small_study):
    analysis = run(small_study, covariates=["Weight", "sex"], variance="equal", scaling="none")
    subjects, scans = scans_of(small_study)
    theirs = smf.ols("signal ~ group + weight + sex", subjects.assign(signal=scans[:, 10, 10, 8])).fit()
    assert plain_t(analysis)[10, 10, 8] == pytest.approx(-theirs.tvalues["group[T.wt]"], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 10])
def test_a_named_space_gives_names_in_true_millimetres(small_study, scale):
    rewrite(small_study, lambda values, affine: (values, np.diag([scale] * 3 + [1]) @ affine))
    analysis = run(small_study, atlas="allen-mouse", scale=scale, fwhm=0.4)
    increases = analysis.contrasts[0]
    top = increases.table.iloc[0]
    assert (top.region, top.hemisphere) == ("Caudoputamen", "left")
    assert np.linalg.norm([top.x + 2.5, top.y - 0.5, top.z + 3.5]) < 0.45
    shares = increases.regions.query("cluster == 1")
    clusters = nib.load(analysis.folder / "clusters_0001.nii")
    assert shares.voxels.sum() == top.cluster_k == (clusters.get_fdata() == 1).sum()
    assert shares.region.iloc[0] == "Caudoputamen"
    np.testing.assert_allclose(clusters.affine, nib.load(small_study.parent / "s0.nii").affine, atol=1e-5)
    assert "left Caudoputamen" in str(analysis)


@pytest.mark.slow
def test_a_small_mask_does_not_cancel_the_effect_inside_it(small_study):
    mask = np.zeros((21, 21, 17), "u1")
    mask[8:13, 8:13, 6:11] = 1
    image = nib.Nifti1Image(mask, nib.load(small_study.parent / "s0.nii").affine)
    analysis = run(small_study, atlas="allen-mouse", scale=1, mask=image)
    assert nib.load(analysis.folder / "mask.nii").get_fdata().sum() == 125
    assert analysis.contrasts[0].table.cluster_k[0] > 100


@pytest.mark.slow
def test_what_one_animal_lacks_is_left_out_and_said(small_study):
    image = nib.load(small_study.parent / "s4.nii")
    values = image.get_fdata().copy()
    values[:, :6] = np.nan
    nib.save(nib.Nifti1Image(values, image.affine), small_study.parent / "s4.nii")
    analysis = run(small_study, atlas="allen-mouse", fwhm=0.5)
    mask = nib.load(analysis.folder / "mask.nii").get_fdata()
    assert mask[10, 6].all()
    assert not mask[:, :6].any()
    assert any("s4 lacks the most" in warning for warning in analysis.warnings)


@pytest.mark.slow
def test_images_of_both_signs_are_not_scaled(small_study):
    rewrite(small_study, lambda values, affine: (np.log(values / values.mean()), affine))
    with pytest.raises(InputError, match=r"many negative values.*`scaling='none'`"):
        run(small_study)
    assert run(small_study, scaling="none").contrasts[0].table.cluster_q_fdr[0] < 0.05


@pytest.mark.slow
def test_only_another_finished_analysis_is_protected(small_study):
    out = small_study.parent / "out"
    out.mkdir()
    (out / "notes.txt").write_text("mine")
    first = run(small_study, covariates="weight").contrasts[0].table_path.read_bytes()
    assert run(small_study, covariates="weight").contrasts[0].table_path.read_bytes() == first
    with pytest.raises(InputError, match="`overwrite=True`"):
        run(small_study)
    assert (out / "beta_0003.nii").exists()
    run(small_study, overwrite=True)
    assert not (out / "beta_0003.nii").exists()
    assert (out / "notes.txt").read_text() == "mine"
    with pytest.raises(InputError, match="would be replaced"):
        run(small_study, mask=out / "mask.nii", overwrite=True)


@pytest.mark.slow
def test_the_record_holds_settings_versions_and_warnings(small_study):
    record = json.loads((run(small_study, fwhm=None, threshold=0.01).folder / "analysis.json").read_text())
    assert record["format_version"] == 1
    assert record["settings"]["fwhm"] == pytest.approx([0.6] * 3)
    assert record["settings"]["variance"] == "unequal"
    assert record["versions"]["numpy"] == np.__version__
    assert record["contrasts"][0]["height"] == pytest.approx(stats.t.isf(0.01, 8))
    assert any("as lax as" in warning for warning in record["warnings"])


def test_a_data_frame_serves_as_the_table_and_other_groups_are_said_to_be_left_out(small_study, caplog):
    subjects = pd.read_csv(small_study)
    subjects["image"] = [small_study.parent / name for name in subjects.image]
    subjects.loc[0, "group"], subjects.loc[1, "group"] = "het", "KO "
    design = check_design(subjects, COMPARE, species="mouse")
    assert design.sum().to_dict() == {"KO": 5, "wt": 4}
    assert "'het' (row 1) is not compared" in caplog.text
    with pytest.raises(InputError, match="Did you mean 'covariates'"):
        check_design(subjects, COMPARE, covariate="weight")


def test_images_that_lie_elsewhere_get_no_names_from_the_atlas(small_study):
    rewrite(
        small_study, lambda values, affine: (values, nib.affines.from_matvec(np.eye(3), (0, 0, 3)) @ affine)
    )
    with pytest.raises(InputError, match="does not lie on the brain"):
        run(small_study, atlas="allen-mouse")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("extracted", "warning"), [(True, "taken over all of it"), (False, "can reverse it")]
)
def test_a_regional_mask_in_an_unknown_space_is_no_silent_basis_for_globals(small_study, extracted, warning):
    radius = np.linalg.norm(np.indices((21, 21, 17)).T - (10, 10, 8), axis=-1).T
    if extracted:
        rewrite(small_study, lambda values, affine: (values * (radius < 8), affine))
    mask = nib.Nifti1Image((radius < 3).astype("u1"), nib.load(small_study.parent / "s0.nii").affine)
    analysis = run(small_study, mask=mask)
    assert any(warning in said for said in analysis.warnings)
    assert analysis.contrasts[1].table.empty == extracted


def test_a_category_of_one_is_pointed_out(small_study, caplog):
    small_study.write_text(small_study.read_text().replace(",M,", ",male,", 1))
    check_design(small_study, COMPARE, normalised=True, covariates=["sex"])
    assert "Only row 2 has 'male' for sex" in caplog.text


@pytest.mark.slow
def test_a_species_that_contradicts_the_space_is_pointed_out(small_study):
    analysis = run(small_study, atlas="allen-mouse", species="rat", regions="none")
    assert any("space of the mouse" in text and "`species='rat'`" in text for text in analysis.warnings)


def test_a_table_of_another_type_is_refused_by_name():
    with pytest.raises(InputError, match="`table` takes a file, a BIDS folder or a DataFrame, not a dict"):
        check_design({"image": [], "group": []}, COMPARE)


def test_an_error_while_preprocessing_leaves_no_worker_behind(small_study):
    out = small_study.parent / "out"
    out.mkdir()
    (out / "animals").write_text("a file, where a folder is needed")
    before = set(threading.enumerate())
    with workers(threads=2), pytest.raises(InputError, match="animals") as raised:
        run(small_study)
    # A notebook keeps the traceback, and with it the variables of every frame.
    assert raised.tb
    assert set(threading.enumerate()) <= before
