"""Probabilistic atlases and labelling, on a simulated study of newborn mice."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rodentspm
from rodentspm import InputError
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import sample_at
from rodentspm.images.writing import make_image
from rodentspm.population.labelled import mean_dice
from rodentspm.simulation.mice import MouseSimulator
from rodentspm.spaces.atlas import folder_and_record

NEWBORN = 0.53  # of an adult's length
POINTS = {"O": (0, -3.3, -5.3), "I": (0, 3.2, -1.9)}  # in the bundled space


@pytest.fixture(scope="module")
def pups(tmp_path_factory):
    """Six pups with labels and landmarks. The last three have a left striatum that is 40% brighter."""
    folder, simulator = tmp_path_factory.mktemp("pups"), MouseSimulator(3, voxel_size=0.25, shape_mm=0.16)
    regions = rodentspm.load_atlas().parcellation(["Isocortex", "HIP", "CP", "TH", "MB", "CB"], sides=True)
    rows = []
    for number in range(6):
        scan = simulator.scan(1 + 0.4 * simulator.region("CP", "left") * (number > 2))
        grid = open_image(scan.image).grid.scaled(NEWBORN)
        nib.save(make_image(scan.image.get_fdata(dtype="f4"), grid), folder / f"p{number}.nii")
        nib.save(
            make_image(sample_at(open_image(regions.maps).volume(dtype=None), scan.truth, "nearest"), grid),
            folder / f"l{number}.nii",
        )
        for name, point in POINTS.items():
            near = np.exp(-np.square(scan.truth.T - point).sum(axis=3).T / 0.05)
            rows.append((f"p{number}.nii", name, *(grid.positions() * near).sum(axis=(1, 2, 3)) / near.sum()))
    pd.DataFrame(rows[:6], columns=["image", "name", *"xyz"]).to_csv(folder / "landmarks.csv", index=False)
    regions.lut.rename(columns={"acronym": "short"}).to_csv(folder / "table.csv", index=False)
    pd.DataFrame({"image": [f"p{n}.nii" for n in range(6)], "group": [*"aaabbb"]}).to_csv(
        folder / "subjects.csv", index=False
    )
    return folder


def build(pups, name, labels=None, **options):
    images = [pups / f"p{n}.nii" for n in range(3)]
    return rodentspm.build_atlas(
        images,
        labels or [pups / f"l{n}.nii" for n in range(3)],
        **{"species": "mouse", "name": name, "age": 0, **options},
    )


@pytest.fixture(scope="module")
def atlas(pups):
    return build(
        pups,
        "p0",
        table=pups / "table.csv",
        landmarks=pups / "landmarks.csv",
        stages="rigid,affine,polynomial,labels,combined",
    )


@pytest.mark.slow
def test_overlap_rises_with_the_stages_and_positions_vary_less(atlas):
    folder, record = folder_and_record(atlas)
    rigid, affine, polynomial, labels, combined = record["stages"].values()
    assert rigid < affine < polynomial < labels and combined > polynomial
    spread = pd.read_csv(folder / "variation.tsv", sep="\t").query("measure in ['x', 'y', 'z']")
    assert spread.atlas_sd.mean() < 0.3 * spread.native_sd.mean()
    whole = (
        pd.read_csv(folder / "variation.tsv", sep="\t")
        .query("label == 'all' and measure == 'volume_mm3'")
        .iloc[0]
    )
    assert whole.atlas_mean == pytest.approx(whole.native_mean, rel=0.03)


@pytest.mark.slow
def test_probabilities_sum_to_one_and_the_landmarks_are_the_axes(atlas):
    folder = folder_and_record(atlas)[0]
    assert (
        np.allclose(nib.load(folder / "probabilities.nii.gz").get_fdata().sum(axis=3), 1)
        and len(list(folder.glob("meshes/*.ply"))) == 12
    )
    # The left striatum, from O, with I on the y axis.
    along = np.subtract(POINTS["I"], POINTS["O"]) / np.linalg.norm(np.subtract(POINTS["I"], POINTS["O"]))
    wanted = (
        1.06
        * NEWBORN
        * np.array([[1, 0, 0], along, np.cross((1, 0, 0), along)])
        @ np.subtract((-2.2, 0.1, -3.7), POINTS["O"])
    )
    row = (
        pd.read_csv(folder / "measures.tsv", sep="\t")
        .query("structure == 'left Caudoputamen'")[[*"xyz"]]
        .mean()
    )
    assert np.linalg.norm(row - wanted) < 0.25


@pytest.mark.slow
def test_fusion_labels_a_new_pup_and_its_own_labels_lead_its_warp(atlas, pups, tmp_path):
    own = open_image(pups / "l4.nii").values(None)
    (fused,) = rodentspm.label(pups / "p4.nii", atlas="p0", out=tmp_path / "a", labels=[pups / "l4.nii"])
    found, sure = np.asarray(fused.image.dataobj), nib.load(fused.paths["confidence"]).get_fdata()
    assert (
        mean_dice([found, own], 13) > 0.85
        and sure[found != own].mean() < sure[(found == own) & (own > 0)].mean() - 0.15
    )
    assert fused.measures.volume_mm3.iloc[-1] == pytest.approx(
        np.count_nonzero(found) * (0.25 * NEWBORN) ** 3, rel=1e-4
    )
    (led,) = rodentspm.label(
        pups / "p4.nii",
        atlas="p0",
        out=tmp_path / "b",
        method="warp",
        labels=[pups / "l4.nii"],
        guided_by="all",
    )
    before, after = (pd.read_csv(one.paths["matching"], sep="\t").sensitivity.mean() for one in (fused, led))
    assert after > before and pd.read_csv(fused.paths["range"], sep="\t").within.mean() > 0.7


@pytest.mark.slow
def test_fine_labels_merge_up_to_a_coarser_atlas(atlas, pups, tmp_path):
    image = nib.load(pups / "l4.nii")
    own = np.asarray(image.dataobj)
    nib.save(
        nib.Nifti1Image(np.where(own == 5, 50 + np.indices(own.shape)[1] % 2, 0).astype("u1"), image.affine),
        tmp_path / "fine.nii",
    )
    (tmp_path / "fine.csv").write_text(
        "id,name,parent\n50,patch,left Caudoputamen\n51,matrix,left Caudoputamen\n"
    )
    (found,) = rodentspm.label(
        pups / "p4.nii",
        atlas="p0",
        out=tmp_path,
        method="warp",
        regions=["Caudoputamen"],
        labels=[tmp_path / "fine.nii"],
        table=tmp_path / "fine.csv",
    )
    sides = pd.read_csv(found.paths["sides"], sep="\t")
    assert sides.left_mm3[0] == pytest.approx(sides.right_mm3[0], rel=0.15)
    (row,) = pd.read_csv(found.paths["matching"], sep="\t").itertuples()
    assert (
        row.structure == "left Caudoputamen"
        and row.sensitivity > 0.8
        and list(found.measures.structure) == ["Caudoputamen", "all of these"]
    )


@pytest.mark.slow
def test_a_newborn_study_is_analysed_and_named_with_probabilities(atlas, pups, tmp_path):
    peak = (
        rodentspm.analyse(pups / "subjects.csv", ("group", "b", "a"), atlas="p0", direct=True, out=tmp_path)
        .contrasts[0]
        .table.sort_values("cluster_k", ascending=False)
        .iloc[0]
    )
    assert (peak.region, peak.hemisphere) == ("Caudoputamen", "left") and round(
        3 * peak.region_probability, 6
    ) in (2, 3)


@pytest.mark.slow
def test_volumes_are_compared_by_the_region_wise_models(atlas, pups, tmp_path):
    found = rodentspm.compare_volumes(
        pups / "subjects.csv",
        ("group", "b", "a"),
        atlas="p0",
        method="warp",
        regions=["Thalamus"],
        sides=False,
        out=tmp_path,
    )
    volumes = found.values.groupby("group").volume_mm3.apply(list)
    assert found.tests.p[0] == pytest.approx(stats.ttest_ind(volumes["b"], volumes["a"]).pvalue)
    true = [
        np.isin(open_image(pups / f"l{n}.nii").values(), (7, 8)).sum() * (0.25 * NEWBORN) ** 3
        for n in range(3)
    ]
    assert volumes["a"] == pytest.approx(true, rel=0.08)


@pytest.mark.slow
def test_pups_pass_the_size_check_only_by_their_age_or_their_template(pups):
    with pytest.raises(InputError, match=r"a pup \(.*age"):
        build(pups, "faulty", age=None)
    assert (
        rodentspm.register(
            pups / "p0.nii", species="mouse", template=pups / "p1.nii", affine_only=True
        ).target
        == "p1"
    )


@pytest.mark.slow
def test_faulty_labels_and_landmarks_are_refused(pups, tmp_path):
    pd.read_csv(pups / "landmarks.csv").assign(name=[*"IO"] * 3).to_csv(tmp_path / "swapped.csv")
    with pytest.raises(InputError, match="wrong way round"):
        build(pups, "faulty", landmarks=tmp_path / "swapped.csv")
    with pytest.raises(InputError, match="2 label images for 3 scans"):
        build(pups, "faulty", [pups / "l0.nii"] * 2)
    with pytest.raises(InputError, match=r"l0\.nii lie on another grid than their scan .*p1\.nii"):
        build(pups, "faulty", [pups / "l0.nii"] * 3)
    (tmp_path / "line.csv").write_text(
        "image,name,x,y,z\n"
        + "".join(f"p{n},{name},{m},{2 * m},0\n" for n in range(3) for m, name in enumerate("abc"))
    )
    with pytest.raises(InputError, match="landmarks of p0 are collinear"):
        build(pups, "faulty", landmarks=tmp_path / "line.csv")
