"""The report as a colleague gets it: one file, in a browser."""

import io
import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from PIL import Image

import rodentspm


def warm_columns(canvas):
    """Where along a plane's width the clusters are drawn, from 0 to 1."""
    pixels = np.asarray(Image.open(io.BytesIO(canvas.screenshot())).convert("RGB"), int)
    return np.nonzero(pixels[..., 0] - pixels[..., 2] > 80)[1] / pixels.shape[1]


@pytest.mark.slow
def test_a_click_on_a_row_moves_the_viewer_there(planted, open_alone):
    page = open_alone(planted.report)
    page.locator("section[data-contrast='1'] .unfold").click()
    for number in (1, 0):
        peak = planted.contrasts[number].table.iloc[0]
        page.locator(f"section[data-contrast='{number}'] tr[data-at]").first.click()
        readout = page.inner_text("#readout")
        assert f"ML {peak.x:z.2f}, AP {peak.y:z.2f}, DV {peak.z:z.2f} mm" in readout
        assert f"t = {peak.peak_stat:.2f}, cluster 1" in readout
    assert "left Caudoputamen" in readout


@pytest.mark.slow
@pytest.mark.parametrize("planted", ["RAS", "LIA"], indirect=True)
def test_the_viewer_has_the_mark_under_its_l_and_names_what_is_under_the_cursor(planted, open_alone):
    page = open_alone(planted.report)
    for plane in page.locator("#planes > div").all()[1:]:
        sides = {side.inner_text(): side.bounding_box()["x"] for side in plane.locator("span").all()}
        assert sides["L"] < sides["R"] and np.median(warm_columns(plane.locator("canvas"))) < 0.4
    coronal = page.locator("canvas").nth(1)
    box = coronal.bounding_box()
    across = np.median(warm_columns(coronal))
    for share, side in ((across, "left"), (1 - across, "right")):
        coronal.hover(position={"x": share * box["width"], "y": 0.5 * box["height"]})
        assert f"{side} Caudoputamen" in page.inner_text("#readout")


@pytest.mark.slow
def test_the_slider_says_when_the_picture_leaves_the_table(planted, open_alone):
    page = open_alone(planted.report)
    coronal = page.locator("canvas").nth(1)
    before = warm_columns(coronal).size
    assert "no longer" not in page.inner_text("#notice")
    page.locator("#threshold").press("Home")
    assert "t > 0.00: the picture no longer matches the table" in page.inner_text("#notice")
    assert warm_columns(coronal).size > 3 * before
    page.click("#reset")
    assert "no longer" not in page.inner_text("#notice") and warm_columns(coronal).size == before


@pytest.mark.slow
def test_names_stay_text_and_every_animal_is_plotted(planted, open_alone):
    page = open_alone(planted.report)
    name = planted.contrasts[0].values.group[0]
    assert page.inner_text("h1") == f"{name} and wt" and name in page.inner_text("#paragraph")
    dots = page.locator("[data-strips='0'] figure").first.locator("circle").all_text_contents()
    values = planted.contrasts[0].values.query("cluster == 1")
    assert dots == [f"{row.scan}: {row.value:.5g}" for row in values.itertuples()]
    assert "<img src=x" not in planted._repr_html_() and "Caudoputamen" in planted._repr_html_()


@pytest.mark.slow
def test_the_effect_is_the_planted_percentage(planted):
    result = planted.contrasts[0]
    means = result.values.query("cluster == 1").groupby("group", sort=False).value.mean()
    assert result.clusters.percent[0] == pytest.approx(100 * (means.iloc[0] / means.iloc[1] - 1), rel=1e-4)
    assert result.clusters.percent[0] == pytest.approx(20, abs=1)


@pytest.mark.slow
def test_hundreds_of_clusters_fold_and_sort(planted, open_alone):
    found = rodentspm.results(planted.folder, 2, threshold=0.03)
    sizes = found.contrasts[0].clusters.voxels
    page = open_alone(found.report)
    assert len(sizes) > 100 and page.locator(".peaks tbody:visible").count() <= 60
    assert "as lax as" in page.inner_text("body") and found.report.stat().st_size < 15e6
    page.click(".unfold")
    page.locator(".peaks").get_by_role("button", name="k", exact=True).click()
    shown = page.locator(".peaks tbody:visible tr:first-child td:nth-child(6)").all_inner_texts()
    assert list(map(int, shown)) == sorted(sizes)


@pytest.mark.slow
@pytest.mark.parametrize(("above", "said"), [(1.01, "the table is empty"), (0.9999, "1 cluster")])
def test_no_cluster_and_a_single_voxel_give_a_page(planted, open_alone, above, said):
    found = rodentspm.results(planted.folder, 1, threshold=above * planted.contrasts[0].table.peak_stat[0])
    assert found.contrasts[0].clusters.voxels.sum() == (above < 1)
    assert said in open_alone(found.report).inner_text("body")


@pytest.mark.slow
def test_a_batch_in_an_unknown_space_has_a_report_too(small_study, open_alone, command):
    groups = {f"scans{n + 1}": [f"s{scan}.nii" for scan in range(1 - n, 10, 2)] for n in range(2)}
    scaled = {"globalc": {"g_mean": 1}, "globalm": {"glonorm": 2}}
    model = {"spmmat": "stats/SPM.mat"}
    steps = {
        "factorial_design": {"dir": "stats", "des": {"t2": groups}, **scaled},
        "fmri_est": model,
        "con": {**model, "consess": [{"tcon": {"name": "ko > wt", "weights": [1, -1]}}]},
        "results": {**model, "conspec": {"contrasts": 1, "threshdesc": "none", "thresh": 0.01}},
    }
    batch = [{"spm": {"stats": {name: fields}}} for name, fields in steps.items()]
    page = open_alone(rodentspm.run(batch, folder=small_study.parent)[-1].outputs["report"][0])
    assert "cluster" in page.inner_text("#readout") and page.locator("[data-strips] circle").count() >= 10

    small_study.with_name("s0.nii").write_bytes(small_study.with_name("s2.nii").read_bytes())
    report = json.loads(command("results", small_study.parent / "stats", "--threshold", 0.01, "--json")[1])[
        "report"
    ]
    assert "no longer those that the model was fitted to" in Path(report).read_text()


@pytest.mark.slow
def test_a_quality_page_lists_earlier_scans_too_with_the_worst_first(mouse, open_alone, tmp_path):
    noise = np.float32(
        (mouse.image.get_fdata() > 0) * np.random.default_rng(0).uniform(1, 2, mouse.image.shape)
    )
    for name, values in (("a<b>", mouse.image.dataobj), ("noise", noise)):
        nib.save(nib.Nifti1Image(values, mouse.image.affine), tmp_path / f"{name}.nii")
        (result,) = rodentspm.normalise(tmp_path / f"{name}.nii", species="mouse", out=tmp_path / "out")
    page = open_alone(tmp_path / "out/quality.html")
    assert page.locator(".animal strong").all_inner_texts() == ["noise", "a<b>"]
    assert "Check noise" in page.inner_text("body") and "Check: its inside" in result._repr_html_()
