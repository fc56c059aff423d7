"""PET in analyse, diffusion tensors, and the examples."""

import json
import runpy
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import rodentspm
from rodentspm import InputError
from rodentspm.simulation.mice import MouseSimulator

EXAMPLES = Path(__file__).parents[2] / "examples"
COMPARE = ("group", "ko", "wt")


@pytest.fixture
def dynamic_study(small_study):
    """The small study as three frames of 10, 10 and 30 minutes, in kBq/mL, with doses."""
    table = pd.read_csv(small_study).assign(
        **{"dose (MBq)": 10, "weight": "25 g", "delay_min": 109.77, "glucose": "5 mmol/L"}
    )
    for name in table.image:
        scan = nib.load(small_study.with_name(name))
        nib.save(
            nib.Nifti1Image(scan.get_fdata(dtype="f4")[..., None] * (9, 2, 1), scan.affine),
            small_study.with_name(f"d{name}"),
        )
        fields = {"FrameTimesStart": [0, 600, 1200], "FrameDuration": [600, 600, 1800], "Units": "kBq/mL"}
        small_study.with_name(f"d{name}").with_suffix(".json").write_text(json.dumps(fields))
    return table.assign(image=[small_study.with_name(f"d{name}") for name in table.image])


def analysed_global(table, out, **options):
    rodentspm.analyse(table, COMPARE, out=out, normalised=True, fwhm=0, scale=1, overwrite=True, **options)
    return next(
        scan["global"]
        for scan in json.loads((out / "analysis.json").read_text())["scans"]
        if scan["name"] == "ds0"
    )


@pytest.mark.slow
def test_suv_matches_a_worked_example(dynamic_study, tmp_path):
    # From 10 to 40 minutes: 10 at twice the level and 20 at the level.
    activity = nib.load(tmp_path / "s0.nii").get_fdata().mean() * 4 / 3
    options = {"window": (10, 40), "suv": ("dose (MBq)", "weight")}
    assert analysed_global(dynamic_study, tmp_path / "out", **options) == pytest.approx(
        activity * 25 / 10_000, rel=1e-4
    )
    # One half-life leaves 5 MBq, and 5 mmol/L is 90.08 mg/dL.
    options |= {"delay": "delay_min", "isotope": "18F", "glucose": "glucose"}
    assert analysed_global(dynamic_study, tmp_path / "out", **options) == pytest.approx(
        activity * 25 / 5_000 * 0.9008, rel=1e-4
    )


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"Units": "Bq/mL"}, "not in nCi/cc"),
        ({"Units": "nCi/cc", "ImageDecayCorrected": False}, "not corrected"),
    ],
)
def test_what_a_scan_says_of_itself_is_not_overridden(dynamic_study, fields, fault):
    for sidecar in (Path(image).with_suffix(".json") for image in dynamic_study.image):
        sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | fields))
    with pytest.raises(InputError, match=fault):
        rodentspm.check_design(
            dynamic_study,
            COMPARE,
            normalised=True,
            frames="3",
            suv=("dose", "weight"),
            activity_unit="nCi/cc",
        )


def test_a_dose_with_no_unit_and_a_window_beyond_the_scan_are_refused(dynamic_study):
    table = dynamic_study.rename(columns={"dose (MBq)": "dose"})
    with pytest.raises(InputError, match="row 2 has '10' for dose, with no known unit"):
        rodentspm.check_design(table, COMPARE, normalised=True, frames="3", suv=("dose", "weight"))
    with pytest.raises(InputError, match="do not fill the window"):
        rodentspm.check_design(table, COMPARE, normalised=True, window=(40, 60))


@pytest.fixture(scope="module")
def pet_study(tmp_path_factory):
    folder, simulator = tmp_path_factory.mktemp("pet"), MouseSimulator(seed=11, voxel_size=0.3)
    rows = [
        {"image": folder / f"pet{n}.nii", "t2": folder / f"t2_{n}.nii", "group": ("wt", "ko")[n % 2]}
        for n in range(8)
    ]
    for row in rows:
        head = simulator.head()
        brain = sum(head.tissues[name] for name in ("grey", "white", "csf")) > 0.5
        nib.save(nib.Nifti1Image(np.float32(head.image.dataobj * brain), head.image.affine), row["t2"])
        nib.save(
            simulator.pet(head, 1 + 0.4 * simulator.region("CP", "left") * (row["group"] == "ko")),
            row["image"],
        )
    return pd.DataFrame(rows)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"mri": "t2", "direct": True, "reference": "CB"}, {"modality": "pet"}])
def test_a_hot_striatum_is_found_with_the_animals_mri_and_without(options, pet_study, tmp_path):
    result = rodentspm.analyse(
        pet_study, COMPARE, species="mouse", out=tmp_path, voxel_size=0.3, **options
    ).contrasts[0]
    best = result.table.sort_values("cluster_q_fdr").iloc[0]
    largest = result.regions[result.regions.cluster == best.cluster].iloc[0]
    assert best.cluster_q_fdr < 0.05 and (largest.region, largest.hemisphere) == ("Caudoputamen", "left")


@pytest.fixture
def diffusion(tmp_path):
    """A block whose fibres run along the second voxel axis, which points up."""
    vectors = np.random.default_rng(0).standard_normal((20, 3))
    vectors = np.vstack([np.zeros((2, 3)), vectors / np.linalg.norm(vectors, axis=1, keepdims=True)])
    b_values = 1000.0 * vectors.any(axis=1)
    signal = np.zeros((14, 14, 14, 22), "f4")
    signal[3:-3, 3:-3, 3:-3] = 500 * np.exp(-b_values * (np.square(vectors) @ (0.3e-3, 1.5e-3, 0.3e-3)))
    nib.save(nib.Nifti1Image(signal, np.diag([0.2, 0.2, 0.2, 1])[[0, 2, 1, 3]]), tmp_path / "dwi.nii.gz")
    np.savetxt(tmp_path / "dwi.bval", b_values[None])
    np.savetxt(tmp_path / "dwi.bvec", vectors.T)
    return tmp_path / "dwi.nii.gz"


def test_tensors_match_planted_ones(diffusion, tmp_path):
    found = {
        name: nib.load(path).get_fdata()[7, 7, 7]
        for name, path in rodentspm.fit_tensors(diffusion, out=tmp_path).items()
    }
    anisotropy = 1.2 / np.sqrt(1.5**2 + 2 * 0.3**2)
    np.testing.assert_allclose(
        [found[name] for name in ("fa", "md", "ad", "rd")], [anisotropy, 0.7e-3, 1.5e-3, 0.3e-3], rtol=1e-3
    )
    np.testing.assert_allclose(found["colour"], [0, 0, anisotropy], atol=1e-3)


def test_vectors_that_do_not_match_the_scan_exit_2(diffusion, command, tmp_path):
    np.savetxt(tmp_path / "dwi.bvec", np.loadtxt(tmp_path / "dwi.bvec")[:, 2:])
    code, _, error = command("dti", diffusion, "--out", tmp_path)
    assert code == 2 and "22 volumes" in error and "20 vectors" in error


def test_denoising_halves_the_noise_and_keeps_the_edge(tmp_path):
    clean = np.where(np.indices((20, 20, 20))[0] < 10, 100.0, 200.0)
    nib.save(
        nib.Nifti1Image(clean + np.random.default_rng(0).normal(0, 10, clean.shape), np.eye(4)),
        tmp_path / "a.nii",
    )
    assert np.std(nib.load(rodentspm.denoise(tmp_path / "a.nii", out=tmp_path)[0]).get_fdata() - clean) < 5


@pytest.mark.slow
@pytest.mark.parametrize(("example", "path"), [("pet_pipeline", "/STR/"), ("vbm_pipeline", "/TH")])
def test_the_examples_find_what_they_plant(example, path, tmp_path):
    best = (
        runpy.run_path(str(EXAMPLES / f"{example}.py"))["main"](tmp_path).sort_values("cluster_q_fdr").iloc[0]
    )
    shares = pd.read_csv(next(tmp_path.rglob("regions_*.tsv")), sep="\t").query("cluster == @best.cluster")
    planted = shares[(shares.hemisphere == "left") & shares.region_path.str.contains(path, na=False)]
    # Blur spreads the cluster beyond the region, which must still hold the most of it.
    assert best.cluster_q_fdr < 0.05 and planted.share.max() == shares.share.max()
