"""Formulas, scaling, permutation and region-wise tests, from the table to the results."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, strategies as st
from scipy import ndimage, stats
from statsmodels.stats.anova import anova_lm

import rodentspm
from rodentspm import InputError
from rodentspm.stats.design.formula import parse_formula
from rodentspm.stats.inference.table import COLUMNS

COMPARE, SHAPE, VOXEL = ("group", "ko", "wt"), (21, 21, 17), (10, 10, 8)
AFFINE = nib.affines.from_matvec(0.2 * np.eye(3), (-4.5, -1.5, -5.1))


def with_scans(table, signal, folder, noise=0.2):
    """The table with an image for each row, and its `value` at VOXEL."""
    random, paths, values = np.random.default_rng(1), [], []
    for number, row in table.iterrows():
        image = 100 * np.float32(
            signal(row)
            * (1 + noise * ndimage.gaussian_filter(random.standard_normal(SHAPE), 1.5, mode="wrap"))
        )
        paths.append(folder / f"n{number}.nii")
        values.append(float(image[VOXEL]))
        nib.save(nib.Nifti1Image(image, AFFINE), paths[-1])
    return table.assign(image=paths, value=values)


def run(table, folder, compare=None, **options):
    return rodentspm.analyse(
        table,
        compare,
        **{"out": folder / "out", "normalised": True, "fwhm": 0, "scaling": "none", "scale": 1, **options},
    )


def plain_statistic(result):
    """At VOXEL, without SPM's offset on the variance."""
    folder, number = result.table_path.parent, result.table_path.stem.split("_")[1]
    (path,) = folder.glob(f"spm[TF]_{number}.nii")
    variance = nib.load(folder / "ResMS.nii").get_fdata()
    ratio = variance[VOXEL] / (variance[VOXEL] - np.nanmax(variance) / 1001)
    return nib.load(path).get_fdata()[VOXEL] * (ratio if "spmF" in path.name else np.sqrt(ratio))


@pytest.fixture
def factorial(tmp_path):
    random = np.random.default_rng(0)
    rows = [(genotype, age) for genotype in ("wt", "+/-", "ko") for age in (3, 12) for _ in range(3)][1:]
    table = pd.DataFrame(rows, columns=["genotype", "age"]).assign(
        sex=random.choice(["F", "M"], 17), weight=random.normal(25, 2, 17)
    )
    return with_scans(table, lambda row: 1 + 0.05 * (row.genotype == "ko") * (row.age == 12), tmp_path)


@pytest.mark.slow
def test_a_formula_gives_statsmodels_type_3_tests(factorial, tmp_path):
    analysis = run(factorial, tmp_path, formula="Genotype * C(age) + sex + weight", variance="equal")
    ours = {result.name: plain_statistic(result) for result in analysis.contrasts}
    fit = smf.ols("value ~ C(genotype, Sum) * C(age, Sum) + sex + weight", factorial).fit()
    theirs = anova_lm(fit, typ=3).F
    assert ours["Main effect of genotype"] == pytest.approx(theirs["C(genotype, Sum)"], rel=1e-3)
    assert ours["Interaction genotype x age"] == pytest.approx(
        theirs["C(genotype, Sum):C(age, Sum)"], rel=1e-3
    )
    assert ours["age: 3 > 12"] == pytest.approx(fit.tvalues["C(age, Sum)[S.3]"], rel=1e-3)
    assert ours["sex: M > F"] == pytest.approx(fit.tvalues["sex[T.M]"], rel=1e-3)
    assert ours["Decrease with weight"] == pytest.approx(-fit.tvalues["weight"], rel=1e-3)

    (later,) = rodentspm.results(analysis.folder, "ko > wt + +/- at age=12").contrasts
    coded = smf.ols(
        "value ~ 0 + cell + sex + weight",
        factorial.assign(cell=factorial.genotype + factorial.age.astype(str)),
    ).fit()
    weights = pd.Series({"cell[ko12]": 1, "cell[wt12]": -0.5, "cell[+/-12]": -0.5}).reindex(
        coded.params.index, fill_value=0
    )
    assert plain_statistic(later) == pytest.approx(coded.t_test(weights.to_numpy()).tvalue.item(), rel=1e-3)
    assert later.clusters.percent[0] == pytest.approx(5, abs=1)


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"formula": "genotype * sx"}, "Did you mean 'sex'"),
        ({"formula": "genotype + __import__('os')"}, "cannot be read at"),
        ({"formula": "genotype + sex", "contrasts": "genotype:sex"}, "no term of the formula"),
        ({"formula": "genotype", "contrasts": "ko > het"}, "genotype has 'wt', '\\+/-', 'ko'"),
        ({"formula": "genotype", "inference": "permutation", "variance": "unequal"}, "one variance"),
        ({}, "Say what to test"),
    ],
)
def test_a_faulty_design_is_explained(factorial, options, fault):
    with pytest.raises(InputError, match=fault):
        rodentspm.check_design(factorial, normalised=True, **options)


@given(st.text("ab +*:()`C~-", max_size=14))
def test_any_formula_gives_distinct_terms_or_a_clear_error(text):
    try:
        terms = parse_formula(text)[0]
    except InputError as error:
        assert "The formula" in str(error)
    else:
        assert len(set(map(frozenset, terms))) == len(terms) > 0


def test_check_shows_confounding(factorial, command, tmp_path):
    factorial.assign(weight=factorial.weight + 12 * (factorial.genotype == "ko")).to_csv(
        tmp_path / "t.csv", index=False
    )
    words = ["analyse", tmp_path / "t.csv", "--normalised", "--check", "--formula"]
    assert "'genotype' goes with 'weight', which is not in the model" in command(*words, "genotype")[1]
    assert "'genotype' and 'weight' are confounded" in command(*words, "genotype + weight")[2]


@pytest.fixture
def repeated(tmp_path):
    own = np.random.default_rng(0).normal(1, 0.05, 8)
    rows = [(f"m{n}", ("wt", "ko")[n % 2], visit) for n in range(8) for visit in ("pre", "post")]
    table = pd.DataFrame(rows, columns=["animal", "group", "visit"])
    return with_scans(table, lambda row: own[int(row.animal[1])] + 0.03 * (row.visit == "post"), tmp_path)


@pytest.mark.slow
def test_repeated_scans_are_tested_within_and_between_animals(repeated, tmp_path):
    analysis = run(
        repeated,
        tmp_path,
        formula="group * visit",
        paired_by="animal",
        variance="equal",
        atlas="allen-mouse",
        regions=["CP"],
    )
    ours = {result.name: plain_statistic(result) for result in analysis.contrasts}
    wide = repeated.pivot(index=["group", "animal"], columns="visit", values="value")
    change, mean = wide.post - wide.pre, wide.mean(axis=1)
    assert ours["Interaction group x visit"] == pytest.approx(
        stats.ttest_ind(change["ko"], change["wt"]).statistic ** 2, rel=1e-3
    )
    assert ours["group: ko > wt"] == pytest.approx(
        stats.ttest_ind(mean["ko"], mean["wt"]).statistic, rel=1e-3
    )
    assert (
        len(rodentspm.results(analysis.folder / "between_animals", "wt > ko", threshold=0.01).contrasts) == 1
    )

    found = rodentspm.compare_regions(analysis.folder, ["CP"])
    values = found.values.query("hemisphere == 'left'").assign(**repeated[["animal", "group", "visit"]])
    theirs = smf.mixedlm("mean ~ C(group, Sum) * C(visit, Sum)", values, groups="animal").fit()
    tests = found.tests.query("hemisphere == 'left'").set_index("contrast")
    pd.testing.assert_frame_equal(
        found.tests.sort_values(["contrast", "hemisphere"], ignore_index=True),
        analysis.regionwise.sort_values(["contrast", "hemisphere"], ignore_index=True),
    )
    for contrast, term in (
        ("group: wt > ko", "C(group, Sum)[S.ko]"),
        ("visit: pre > post", "C(visit, Sum)[S.post]"),
    ):
        row = tests.loc[contrast]
        assert (row.model, row.df) == ("mixed", 6)
        assert row.effect == pytest.approx(-2 * theirs.params[term]) and row.stat == pytest.approx(
            -theirs.tvalues[term], rel=2e-3
        )
        assert row.p == pytest.approx(2 * stats.t.sf(abs(row.stat), 6))
    with pytest.raises(InputError, match="those of 'm7' are not"):
        rodentspm.check_design(repeated[:-1], formula="group * visit", paired_by="animal", normalised=True)


@pytest.mark.slow
def test_regions_give_the_masked_means_and_statsmodels_ols(small_study):
    analysis = run(
        small_study, small_study.parent, COMPARE, covariates="weight", atlas="allen-mouse", fwhm=0.5
    )
    found, table = rodentspm.compare_regions(analysis.folder, "all"), pd.read_csv(small_study)
    mask = rodentspm.load_atlas().mask("CP")
    voxels = (
        nib.affines.apply_affine(np.linalg.solve(mask.affine, AFFINE), np.indices(SHAPE).T)
        .T.round()
        .astype(int)
    )
    table["value"] = [
        nib.load(small_study.with_name(name)).get_fdata()[mask.get_fdata()[*voxels] > 0].mean()
        for name in table.image
    ]
    ours = found.values.query("acronym == 'CP' and hemisphere == 'left'").set_index("scan")["mean"]
    np.testing.assert_allclose(ours[table.image.str[:-4]], table.value, rtol=1e-4)
    theirs = smf.ols("value ~ group + weight", table).fit()
    row = found.tests.query("acronym == 'CP' and hemisphere == 'left'").iloc[0]
    np.testing.assert_allclose(
        [row.p, -row.ci_high, -row.ci_low], [theirs.pvalues.iloc[1], *theirs.conf_int().iloc[1]], rtol=1e-3
    )
    tested = found.tests.dropna(subset="p")
    np.testing.assert_allclose(tested.q_fdr, stats.false_discovery_control(tested.p))


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0.01, 0.3])
def test_a_wide_effect_misleads_proportional_scaling_but_not_the_unbiased_factor(spread, tmp_path):
    raised = np.indices(SHAPE)[0] < 0.3 * SHAPE[0] - 0.5
    gains = np.exp(np.random.default_rng(0).normal(0, spread, 12))
    table = with_scans(
        pd.DataFrame({"group": ["ko"] * 6 + ["wt"] * 6, "gain": gains}),
        lambda row: row.gain * (1 + 0.2 * raised * (row.group == "ko")),
        tmp_path,
        0.3,
    )
    misled, sound, ancova = (
        run(table, tmp_path / name, COMPARE, scaling=name) for name in ("proportional", "unbiased", "ancova")
    )
    assert misled.contrasts[1].clusters.query("significant").voxels.sum() > 0.1 * raised.size
    assert any(
        "The globals differ" in warning and "`scaling='unbiased'`" in warning for warning in misled.warnings
    )
    found = (
        np.array(
            [scan["factor"] for scan in json.loads((sound.folder / "analysis.json").read_text())["scans"]]
        )
        * gains
    )
    np.testing.assert_allclose(found, 0.5, rtol=0.01)
    assert not sound.contrasts[1].clusters.significant.any() and sound.contrasts[0].clusters.percent[
        0
    ] == pytest.approx(20, abs=1)
    assert json.loads((ancova.folder / "analysis.json").read_text())["design"]["columns"] == [
        "ko",
        "wt",
        "global",
    ]


@pytest.mark.slow
def test_permutation_is_the_same_in_analyse_results_and_a_batch(small_study, command):
    folder = small_study.parent
    first = run(small_study, folder, COMPARE, scaling="proportional", inference="permutation").contrasts[0]
    assert (
        tuple(first.table) == COLUMNS
        and first.table.cluster_p_fwe[0] == 1 / 252
        and first.clusters.significant[0]
    )
    other = run(small_study, folder / "rft", COMPARE, scaling="proportional", variance="equal").folder
    printed = command("results", other, "--contrast", "ko > wt", "--inference", "permutation", "--json")[1]
    query = {"contrasts": 1, "threshdesc": "none", "thresh": 0.001, "inference": "permutation"}
    (step,) = rodentspm.run(
        {"spm": {"stats": {"results": {"spmmat": str(other / "SPM.mat"), "conspec": query}}}}
    )
    assert first.table_path.read_text() == Path(step.outputs["tables"][0]).read_text()
    assert json.loads(printed)["tables"] == step.outputs["tables"]
    enhanced = rodentspm.results(other, 1, inference="tfce").contrasts[0]
    assert enhanced.image.get_fdata()[VOXEL] > 0 and enhanced.table.peak_tfce_p_fwe[0] == 1 / 252


def test_too_few_animals_are_pointed_out_before_the_run(small_study, command):
    small_study.write_text("\n".join(small_study.read_text().splitlines()[:7]))
    code, _, said = command(
        "analyse", small_study, "--compare", *COMPARE, "--normalised", "--inference", "permutation", "--check"
    )
    assert code == 0 and "can never reach p < 0.05: 20 relabellings" in said


@pytest.mark.slow
def test_two_degrees_of_freedom_give_no_impossible_p_values(small_study):
    small_study.write_text("\n".join(small_study.read_text().splitlines()[:5]))
    table = (
        run(small_study, small_study.parent, COMPARE, scaling="proportional", threshold=0.01)
        .contrasts[0]
        .table
    )
    assert len(table) and (table.peak_p_fwe >= table.peak_p_unc).all() and table.cluster_q_fdr.isna().all()


@pytest.mark.slow
def test_results_asks_new_questions_and_keeps_the_old_answers(small_study, command):
    analysis = run(
        small_study,
        small_study.parent,
        COMPARE,
        scaling="proportional",
        covariates="weight",
        atlas="allen-mouse",
    )
    before, whole = analysis.report.read_bytes(), analysis.contrasts[0].table
    for path in small_study.parent.glob("s*.nii"):
        path.unlink()
    pd.testing.assert_frame_equal(rodentspm.results(analysis.folder, 1).contrasts[0].table, whole, rtol=1e-5)
    small = rodentspm.results(analysis.folder, 1, sphere=(-2.5, 0.5, -3.5, 0.6), correction="fwe").contrasts[
        0
    ]
    assert small.table.peak_p_fwe[0] < whole.peak_p_fwe[0] and len(small.values) == 10
    code, printed, _ = command(
        "results", analysis.folder, "--weights", "any=1 -1 0; 0 0 1", "--contrast", "weight", "--region", "CP"
    )
    assert code == 0 and "any: " in printed and (analysis.folder / "spmF_0004.nii").exists()
    assert analysis.report.read_bytes() == before
    assert "up to 3 weights" in command("results", analysis.folder, "--weights", "1 2 3 4")[2]
    assert "named 'a'" in command("results", analysis.folder, "--weights", "a=1 -1", "--weights", "a=-1 1")[2]


@pytest.mark.slow
def test_the_same_analysis_again_keeps_later_answers(small_study):
    analysis = run(small_study, small_study.parent, COMPARE, covariates="weight")
    later = rodentspm.results(analysis.folder, "weight")
    run(small_study, small_study.parent, COMPARE, covariates="weight")
    assert later.report.exists() and rodentspm.results(analysis.folder, 3).contrasts[0].name == "weight"


@pytest.mark.slow
def test_litters_hold_for_the_globals_and_are_not_dropped_in_silence(tmp_path):
    table = pd.DataFrame({"litter": np.repeat(range(8), 2), "group": np.repeat(["ko", "wt"], 8)})
    table = with_scans(table, lambda row: 1 + 0.01 * row.litter, tmp_path)
    analysis = run(table, tmp_path, COMPARE, inference="permutation", blocks="litter")
    record = json.loads((analysis.folder / "analysis.json").read_text())
    means = np.reshape([scan["global"] for scan in record["scans"]], (2, 4, 2)).mean(axis=2)
    assert record["globals_tests"][0].endswith(f"p = {stats.ttest_ind(*means).pvalue:.2g}")
    with pytest.raises(InputError, match="cannot respect blocks"):
        rodentspm.results(analysis.folder, inference="rft")
