"""Studies with a planted fault, and what their summary then says."""

import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import rodentspm
from rodentspm.images.grid import Grid
from rodentspm.images.resampling import resample
from rodentspm.images.writing import make_image
from rodentspm.spaces.template_set import load_template_set

pytestmark = pytest.mark.slow

COMPARE = ("group", "ko", "wt")
GROUP = ["ko"] * 6 + ["wt"] * 6


class Mice:
    """Normalised scans of the bundled brain, in which each animal has smooth departures of its own."""

    def __init__(self, folder):
        template = load_template_set("mouse")
        self.folder = folder
        self.random = np.random.default_rng(0)
        self.grid = Grid.covering(template.mask.grid.corners(), 0.35)
        self.brain = template.mask_on(self.grid)
        self.anatomy = resample(template.image, self.grid).data * self.brain
        self.striatum = np.linalg.norm(self.grid.positions().T - (-2, 0.5, -3.2), axis=-1).T < 1

    def animal(self, gain=1):
        noise = ndimage.gaussian_filter(self.random.standard_normal(self.grid.shape), 1)
        return self.anatomy * gain * (1 + 0.03 * noise / noise.std())

    def scan(self, animal):
        return animal * (1 + 0.02 * self.random.standard_normal(self.grid.shape))

    def study(self, effect=0.0):
        return [self.scan(self.animal(1 + effect * self.striatum * (group == "ko"))) for group in GROUP]

    def save(self, scans):
        paths = [self.folder / f"m{number:02}.nii" for number in range(len(scans))]
        for path, scan in zip(paths, scans, strict=True):
            nib.save(make_image(np.float32(scan), self.grid, "mouse"), path)
        return paths

    def analyse(self, scans, columns=None, **options):
        table = pd.DataFrame({"image": self.save(scans), **(columns or {"group": GROUP})})
        options = {"normalised": True, "overwrite": True, "permutations": 200, "regions": "none"} | options
        compare = None if "formula" in options else COMPARE
        return rodentspm.analyse(table, compare, out=self.folder / "out", **options)

    def run_batch(self, scans, design=(), **query):
        paths = list(map(str, self.save(scans)))
        model = {"spmmat": "stats/SPM.mat"}
        groups = {"t2": {"scans1": paths[:6], "scans2": paths[6:]}}
        steps = {
            "factorial_design": {"dir": "stats", "des": groups, **dict(design)},
            "fmri_est": model,
            "con": {**model, "consess": [{"tcon": {"name": "ko > wt", "weights": [1, -1]}}]},
            "results": {**model, "conspec": {"contrasts": 1, "threshdesc": "none", "thresh": 0.001, **query}},
        }
        return rodentspm.run(
            [{"spm": {"stats": {name: step}}} for name, step in steps.items()], folder=self.folder
        )


@pytest.fixture
def mice(tmp_path):
    return Mice(tmp_path)


def test_a_sound_study_is_summed_up_in_sentences_with_no_warning(mice):
    analysis = mice.analyse(mice.study(0.1), fwhm=0, regions=["striatum", "hippocampus"])
    lines = str(analysis).splitlines()
    assert lines[0] == "Signal was compared between ko (6 animals) and wt (6 animals)."
    assert lines[2].startswith("  left Caudoputamen: ")
    assert "% higher in ko than in wt" in lines[2]
    assert "confirmed by permutation" in lines[2]
    assert "only those that permutation confirms are called significant" in str(analysis)
    assert "Whole regions that are higher in ko than in wt: left Striatum by" in str(analysis)
    assert lines[-1] == "No check of the study failed."
    assert analysis.warnings == []
    assert analysis.contrasts[0].clusters.percent[0] == pytest.approx(10, abs=1.5)


def test_a_spoilt_scan_is_named_and_kept_and_what_it_hides_is_said(mice, caplog):
    scans = mice.study(0.1)
    scans[2] *= 1 - 0.6 * ndimage.binary_dilation(mice.striatum, iterations=3)
    analysis = mice.analyse(scans, scaling="unbiased")
    (problem,) = analysis.checks["outlying scans"]
    assert problem.startswith("m02 is unlike the other scans")
    assert "'ko > wt' gains 1 significant cluster (left Caudoputamen)" in problem
    assert not analysis.contrasts[0].clusters.significant.any()
    assert len(np.load(analysis.folder / "values.npy")) == 12
    assert rodentspm.results(analysis.folder).checks == analysis.checks

    caplog.clear()
    mice.run_batch(scans)
    assert "m02 is unlike the other scans" in caplog.text


def test_findings_far_from_a_spoilt_patch_survive(mice):
    scans = mice.study(0.15)
    scans[8] *= 1 - 0.3 * mice.striatum[::-1]
    (problem,) = mice.analyse(scans, scaling="none", variance="equal").checks["outlying scans"]
    assert problem.startswith("m08 is unlike")
    assert "The findings survive without it." in problem


def test_a_common_smoothness_removes_the_clusters_of_unequal_blur(mice, caplog):
    scans = mice.study()
    scans[:6] = [ndimage.gaussian_filter(scan, (0, 1.2, 0)) for scan in scans[:6]]
    plain = mice.analyse(scans)
    assert "smoothness differs between the groups" in plain.checks["acquisition"][0]
    assert plain.contrasts[1].clusters.significant.any()

    equalised = mice.analyse(scans, common_smoothness=True)
    assert not any(result.clusters.significant.any() for result in equalised.contrasts)
    assert equalised.checks["acquisition"] == []

    caplog.clear()
    mice.run_batch(scans)
    assert "smoothness differs between the groups" in caplog.text


def test_one_animal_under_two_names_is_found_by_its_detail(mice, caplog):
    animals = [mice.animal() for _ in range(11)]
    scans = [mice.scan(animal) for animal in [animals[0], *animals]]
    (problem,) = mice.analyse(scans, {"group": GROUP, "Tier": [0, *range(11)]}).checks["repeated scans"]
    assert "('m00', 'm01')" in problem
    assert "paired_by='Tier'" in problem


def test_drop_outs_with_a_high_baseline_give_no_slope_in_a_region(mice):
    visits = [[0]] * 8 + [[0, 8, 12]] * 4
    animals = [mice.animal(1 + 0.05 * mice.striatum * (len(weeks) == 1)) for weeks in visits]
    rows = [(number, week) for number, weeks in enumerate(visits) for week in weeks]
    columns = dict(zip(("animal", "week"), map(list, zip(*rows, strict=True)), strict=True))
    scans = [mice.scan(animals[number]) * mice.random.normal(1, 0.02) for number, _ in rows]
    analysis = mice.analyse(
        scans, columns, formula="week", paired_by="animal", scaling="none", regions=["CP"]
    )

    values = pd.read_csv(analysis.folder / "regionwise_values.tsv", sep="\t").query("hemisphere == 'left'")
    week = pd.Series(columns["week"], dtype=float)
    within = week - week.groupby(columns["animal"]).transform("mean")
    slope = within @ values["mean"].to_numpy() / (within @ within)
    assert analysis.regionwise.query("hemisphere == 'left'").effect.item() == pytest.approx(slope, rel=1e-4)
    assert "8 of 12 animals" in analysis.checks["drop-outs"][0]


def test_signed_images_get_no_percentage(mice):
    offsets = np.repeat([0.004, 0.012], 6) + mice.random.uniform(-0.001, 0.001, 12)
    fields = [ndimage.gaussian_filter(mice.random.standard_normal(mice.grid.shape), 1) for _ in GROUP]
    scans = [
        mice.brain * (field - field[mice.brain].mean() + offset)
        for field, offset in zip(fields, offsets, strict=True)
    ]
    analysis = mice.analyse(scans, scaling="none", regions=0, sides=False)
    (problem,) = analysis.checks["globals"]
    assert problem.startswith("The globals differ (ko > wt: p = ")
    assert analysis.regionwise.effect.notna().all()
    assert analysis.regionwise.percent.isna().all()


def test_a_batchs_covariate_that_nearly_is_the_group_is_named(mice, caplog):
    weight = np.repeat([20, 30], 6) + np.tile([-1, 0, 1], 4)
    mice.run_batch(mice.study(), {"cov": {"c": weight, "cname": "weight"}})
    assert "'ko > wt' is confounded with 'weight'" in caplog.text


def test_results_keeps_a_batchs_blocks(mice):
    query = {"inference": "permutation", "blocks": np.repeat(range(1, 7), 2)}
    (path,) = mice.run_batch(mice.study(0.1), **query)[-1].outputs["tables"]
    again = rodentspm.results(mice.folder / "stats")
    assert again.contrasts[0].table.peak_p_fwe.min() == pytest.approx(1 / 20)  # three litters against three
    assert str(again.contrasts[0].table_path) == path
    assert "cannot respect" in " ".join(rodentspm.results(mice.folder / "stats", inference="rft").warnings)
    assert rodentspm.results(mice.folder / "stats", blocks="none").contrasts[0].table.peak_p_unc.min() < 1e-4


def test_each_question_has_files_of_its_own_under_a_name_in_words(mice):
    folder = mice.analyse(mice.study(0.1), permutations=5000, inference="permutation").folder
    first_files = set(folder.iterdir())
    found = rodentspm.results(folder, region="hippocampus", side="left", inference="rft", correction="fwe")
    assert found.contrasts[0].table_path.name == "table_0001_FWE0.05_k0_within-left-hippocampus.tsv"
    assert found.report.name == "report_0001_and_0002_FWE0.05_k0_within-left-hippocampus.html"

    names = []
    for mask in (mice.striatum, ndimage.binary_dilation(mice.striatum), mice.striatum):
        nib.save(make_image(mask, mice.grid, "mouse"), mice.folder / "my roi.nii")
        names.append(
            rodentspm.results(folder, 1, volume=mice.folder / "my roi.nii", inference="rft")
            .contrasts[0]
            .table_path.name
        )
    assert names == [f"table_0001_none0.001_k0_within-my-roi{ending}.tsv" for ending in ("", "_2", "")]
    regions = rodentspm.compare_regions(folder, ["CA1", "CA3"], sides=False)
    assert regions.paths[1].name == "regionwise_tests_of-CA1+CA3_both-sides.tsv"

    (folder / "table_0001_FWE0.05_k0_mine.tsv").write_text("kept")
    mice.analyse(mice.study(0.1))
    assert [path.name for path in set(folder.iterdir()) - first_files] == ["table_0001_FWE0.05_k0_mine.tsv"]


def test_naming_a_map_again_replaces_no_earlier_answer(mice):
    path = mice.save([mice.striatum * (2 + mice.random.random(mice.grid.shape))])[0]
    first, other, same = (
        rodentspm.name_clusters(path, threshold=threshold, out=mice.folder) for threshold in (None, 2.5, None)
    )
    assert [found.paths[0].name for found in (first, other, same)] == [
        "m00_clusters.tsv",
        "m00_above2.5_clusters.tsv",
        "m00_clusters.tsv",
    ]
    assert first.clusters.heading.tolist() == ["left Caudoputamen"]


def test_a_falling_slope_is_said_to_fall_and_is_plotted_along_its_covariate(mice):
    doses = np.repeat([0, 10, 20, 30], 3)
    scans = [mice.scan(mice.animal(1 - 0.005 * dose * mice.striatum)) for dose in doses]
    analysis = mice.analyse(scans, {"dose": doses + 0.5}, formula="dose", fwhm=0, regions=["CP"])
    (size,) = re.findall(r"voxels\), ([\d.]+)% lower with each unit of dose", str(analysis))
    assert float(size) == pytest.approx(0.5 / 0.925, rel=0.15)  # of the mean over all doses
    assert "Whole regions that are lower with each unit of dose: left Caudoputamen by" in str(analysis)
    assert '"dose, less its mean"' in analysis.report.read_text()


def test_a_small_bias_of_the_globals_is_warned_of_if_it_gives_clusters(mice):
    scans = [scan * gain for scan, gain in zip(mice.study(0.6), np.tile([0.8, 1, 1.2], 4), strict=True)]
    (problem,) = mice.analyse(scans, fwhm=1.5, inference="tfce").checks["globals"]
    bias = float(re.search(r"adds a false ([\d.]+)% to 'wt > ko'", problem)[1])
    planted = 60 * mice.anatomy[mice.striatum].sum() / mice.anatomy.sum()
    assert bias == pytest.approx(planted, abs=0.25)
    assert bias < 1


def test_three_against_three_are_not_sent_to_permutation(mice):
    analysis = mice.analyse(mice.study(0.1)[3:9], {"group": GROUP[3:9]}, fwhm=0)
    assert "Permutation cannot test this" in analysis.checks["p-values"][0]
    permuted = rodentspm.results(analysis.folder, inference="permutation")
    assert "nothing can be significant" in permuted.checks["p-values"][0]
