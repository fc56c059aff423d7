"""Masks, small volumes, exports and region names, on finished folders."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import io

import rodentspm
from rodentspm import InputError
from rodentspm.analysis.estimate.stored_analysis import StoredAnalysis
from rodentspm.stats.inference import small_volume
from rodentspm.stats.inference.random_fields import RandomField

UNCORRECTED = {"contrasts": 1, "threshdesc": "none", "thresh": 0.01}


@pytest.fixture
def finished(case):
    """The SPM.mat of the two-sample case: male > female, female > male, and an F contrast."""
    return Path(rodentspm.run(case("two_sample"))[0].outputs["spmmat"][0])


def results(spmmat, conspec, options=None, **fields):
    step = {"spm": {"stats": {"results": {"spmmat": spmmat, "conspec": conspec, **fields}}}}
    outputs = rodentspm.run(step, **options or {})[0].outputs
    return [pd.read_csv(path, sep="\t") for path in outputs["tables"]], outputs


def image(path):
    return nib.load(path).get_fdata()


@pytest.mark.slow
def test_every_contrast_in_turn_and_a_height_given_as_the_statistic(finished):
    tables, outputs = results(
        finished,
        {"contrasts": "Inf", "threshdesc": "none", "thresh": 3.5},
        export={"binary": {"basename": "b"}},
    )
    assert len(tables) == 3
    for path, name in zip(outputs["filtered"], ["spmT_0001", "spmT_0002", "spmF_0003"], strict=True):
        np.testing.assert_array_equal(image(path), image(finished.with_name(f"{name}.nii")) > 3.5)


@pytest.mark.slow
def test_a_mask_by_contrast(finished):
    masks = [{"contrast": {"contrasts": 3, "thresh": 20, "mtype": kind}} for kind in (0, 1)]
    _, outputs = results(
        finished, [{**UNCORRECTED, "mask": mask} for mask in masks], export={"binary": {"basename": "b"}}
    )
    t, f = (image(finished.with_name(name)) for name in ("spmT_0001.nii", "spmF_0003.nii"))
    for path, shown in zip(outputs["filtered"], (f > 20, f <= 20), strict=True):
        np.testing.assert_array_equal(image(path), (t > 2.896459) & shown)
    assert len(set(outputs["tables"])) == 2


@pytest.mark.slow
def test_exports(finished, data):
    maps = [{kind: {"basename": kind}} for kind in ("tspm", "nary")]
    montage = {"background": data / "up01.nii", "orientation": "axial", "slices": [-0.5, 0.4]}
    exports = [*maps, {"csv": 1}, {"pdf": 1}, {"montage": montage}]
    (table,), outputs = results(finished, {**UNCORRECTED, "titlestr": "$a_{"}, export=exports, print="png")
    thresholded, numbered = map(image, outputs["filtered"])
    assert np.nanmax(thresholded) == pytest.approx(table.peak_stat[0])
    assert np.bincount(numbered.astype(int).ravel())[1:].tolist() == sorted(
        table.cluster_k.dropna(), reverse=True
    )
    csv, *pictures = map(Path, outputs["exports"])
    pd.testing.assert_frame_equal(pd.read_csv(csv), table)
    assert [picture.read_bytes()[1:4] for picture in pictures] == [b"PDF", b"PNG", b"PNG"]


@pytest.mark.slow
def test_an_empty_table_is_no_error(finished):
    (table,), outputs = results(
        finished, {"contrasts": 2, "threshdesc": "FDR"}, export=[{"png": 1}, {"nary": {"basename": "n"}}]
    )
    assert table.empty and not image(outputs["filtered"][0]).any()


@pytest.mark.slow
def test_small_volumes_have_the_resels_of_their_shapes(finished):
    model = StoredAnalysis.open(finished).model(scale=1)
    model.smoothness.fwhm[:] = np.divide([1, 2, 4], model.grid.voxel_size)
    np.testing.assert_allclose(
        small_volume.sphere(model, np.zeros(3), 2).resels, [1, 4, 2 * np.pi, 4 * np.pi / 3]
    )
    np.testing.assert_allclose(
        small_volume.box(model, np.zeros(3), np.array([1, 4, 12])).resels, [1, 6, 11, 6]
    )


@pytest.mark.slow
def test_a_box_and_the_same_box_as_an_image_correct_alike(finished, tmp_path):
    mask = nib.load(finished.with_name("mask.nii"))
    inside = np.zeros(mask.shape, np.uint8)
    inside[17:24, 11:18, 10:15] = 1
    nib.save(nib.Nifti1Image(inside, mask.affine), tmp_path / "box.nii")
    volumes = [
        {"box": {"centre": [1.375, -1.05, 0.3], "size": [1.5, 1.8, 0.8]}},
        {"image": tmp_path / "box.nii"},
    ]
    (box, same, whole), _ = results(
        finished, [*({**UNCORRECTED, "small_volume": volume} for volume in volumes), UNCORRECTED]
    )
    pd.testing.assert_frame_equal(box, same, rtol=1e-5)
    assert box.peak_stat[0] == whole.peak_stat[0] and box.peak_p_fwe[0] < whole.peak_p_fwe[0] / 10
    with pytest.raises(InputError, match="no analysed voxel"):
        results(finished, {**UNCORRECTED, "small_volume": {"sphere": {"centre": [14, -10, 4], "radius": 1}}})
    with pytest.raises(InputError, match="`atlas`"):
        results(finished, {**UNCORRECTED, "small_volume": {"region": {"name": "CP"}}})


def test_the_fwe_height_of_a_conjunction_is_spms(case):
    expected = json.loads(case("anova").with_name("expected.json").read_text())
    field = RandomField("T", (1, 7), np.array(expected["resels"]), expected["voxels"], minimum_of=2)
    assert field.height_fwe(0.05) == pytest.approx(expected["tables"][2]["critical"]["peak_fwe"], rel=1e-4)


@pytest.mark.slow
def test_headers_at_x10_give_the_same_table_in_their_own_units(case, tmp_path):
    job = case("proportional_scaling")
    true_size = pd.read_csv(rodentspm.run(job)[-1].outputs["tables"][0], sep="\t")
    for path in (tmp_path / "data").glob("*.nii"):
        scan = nib.load(path, mmap=False)
        nib.save(nib.Nifti1Image(scan.get_fdata(dtype="f4"), np.diag([10, 10, 10, 1]) @ scan.affine), path)
    scaled = pd.read_csv(rodentspm.run(job, overwrite=True)[-1].outputs["tables"][0], sep="\t")
    np.testing.assert_allclose(scaled[["x", "y", "z"]], 10 * true_size[["x", "y", "z"]], atol=1e-4)
    np.testing.assert_allclose(scaled[["x_mm", "peak_p_fwe"]], true_size[["x", "peak_p_fwe"]], rtol=1e-4)


@pytest.mark.slow
def test_a_folder_of_analyse_takes_new_contrasts_and_names_regions(small_study, tmp_path):
    analysis = rodentspm.analyse(
        small_study,
        ("group", "ko", "wt"),
        out=tmp_path / "out",
        normalised=True,
        atlas="allen-mouse",
        scale=1,
    )
    spmmat = shutil.move(analysis.folder, tmp_path / "moved") / "SPM.mat"
    rodentspm.run(
        {"spm": {"stats": {"con": {"spmmat": spmmat, "consess": {"tcon": {"name": "t", "convec": [2, -2]}}}}}}
    )
    query = {**UNCORRECTED, "contrasts": 3, "thresh": 0.001}
    region = {"region": {"name": "caudoputamen", "side": "left"}}
    (whole, small), _ = results(spmmat, [query, {**query, "small_volume": region}])
    np.testing.assert_allclose(whole.peak_p_fwe, analysis.contrasts[0].table.peak_p_fwe, rtol=1e-3)
    assert (small.region[0], small.hemisphere[0]) == ("Caudoputamen", "left")
    assert small.peak_p_fwe[0] < whole.peak_p_fwe[0]


@pytest.mark.slow
def test_fields_of_spm_mat_that_we_do_not_know_are_kept(finished):
    variables = io.loadmat(finished)
    spm_fields = {
        name: variables["SPM"][name][0, 0] for name in variables["SPM"].dtype.names if name != "rodentspm"
    }
    header = io.matlab.MatlabObject(np.array([[(3.0,)]], [("dim", object)]), "nifti")
    io.savemat(
        finished, {"SPM": {**spm_fields, "extra": {"T": 0.8j, "private": header, "small": np.uint8(3)}}}
    )
    contrast = {"fcon": {"name": "both", "convec": [[[1, 0], [0, 1]]]}}
    rodentspm.run({"spm": {"stats": {"con": {"spmmat": finished, "consess": [contrast], "delete": 1}}}})
    spm = io.loadmat(finished)["SPM"][0, 0]
    extra = spm["extra"][0, 0]
    assert (extra["T"], extra["private"].classname, extra["small"].dtype) == (0.8j, "nifti", float)
    assert spm["xCon"]["name"].tolist() == [["both"]]
    assert sorted(path.name for path in finished.parent.glob("*_000[13]*")) == [
        "beta_0001.nii",
        "ess_0001.nii",
        "spmF_0001.nii",
    ]
    with pytest.raises(InputError, match="`overwrite=True`"):
        rodentspm.run({"spm": {"stats": {"fmri_est": {"spmmat": finished}}}})
