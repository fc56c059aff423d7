"""The unified model on simulated heads, whose tissues and bias field are known."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

import rodentspm
from rodentspm import InputError
from rodentspm.images.grid import Grid
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.registration.field import PositionField
from rodentspm.segmentation.mixture import Mixture
from rodentspm.segmentation.segmenter import Segmenter
from rodentspm.simulation.mice import MouseSimulator
from rodentspm.spaces.template_set import load_template_set


def dice(a, b):
    return 2 * (a & b).sum() / (a.sum() + b.sum())


def brain_of(head):
    return sum(head.tissues[name] for name in ("grey", "white", "csf")) > 0.5


def image(path):
    return nib.load(path).get_fdata()


@pytest.fixture(scope="module")
def segmented(head, tmp_path_factory):
    return rodentspm.segment(
        head.image, out=tmp_path_factory.mktemp("segment"), species="mouse", write="all"
    )[0]


@pytest.mark.slow
def test_tissues_and_bias_are_recovered_under_a_threefold_gradient(head, segmented):
    brain = brain_of(head)
    paths = segmented.paths
    assert dice(image(paths["c1"]) > 0.5, head.tissues["grey"] > 0.5) > 0.9
    assert dice(image(paths["brainmask"]) > 0, brain) > 0.96
    assert np.corrcoef(1 / image(paths["BiasField"])[brain], head.bias[brain])[0, 1] > 0.95
    np.testing.assert_allclose(
        image(paths["m"]), head.image.get_fdata() * image(paths["BiasField"]), rtol=1e-4
    )
    np.testing.assert_allclose(sum(image(paths[f"c{n}"]) for n in range(1, 7)), 1, atol=0.02)
    assert not segmented.quality.problems and segmented.quality.dice > 0.95


@pytest.mark.slow
def test_volumes_are_true_and_modulation_keeps_them(head, segmented):
    voxel = np.prod(head.image.header.get_zooms())
    assert segmented.volumes["brain"] == pytest.approx(brain_of(head).sum() * voxel, rel=0.05)
    for prefix in ("mwc1", "rc1"):
        warped = nib.load(segmented.paths[prefix])
        amount = np.nansum(warped.get_fdata()) * np.prod(warped.header.get_zooms())
        assert amount == pytest.approx(segmented.volumes["grey"], rel=0.02)
    table = pd.read_csv(segmented.paths["c1"].with_name("volumes.tsv"), sep="\t")
    assert table.grey_mm3[0] == pytest.approx(segmented.volumes["grey"])


@pytest.mark.slow
def test_the_deformations_are_the_true_ones_on_the_true_sides(head, segmented):
    inverse = np.moveaxis(image(segmented.paths["iy"])[:, :, :, 0], -1, 0)
    assert np.isfinite(inverse).all()
    assert np.linalg.norm(inverse - head.truth, axis=0)[brain_of(head)].mean() < 0.15
    imported = nib.load(segmented.paths["rc1"])
    native = open_image(segmented.paths["c1"]).volume()
    back = resample(
        Volume(imported.get_fdata(dtype="f4"), Grid(imported.shape, imported.get_qform())), native.grid
    )
    assert dice(back.data > 0.5, native.data > 0.5) > 0.97


@pytest.mark.slow
def test_one_objective_rises_at_every_step_and_each_part_adds_to_it(head):
    volume = open_image(head.image).volume()
    pose = np.linalg.inv(PositionField(head.truth, volume.grid).split[0])
    model = Segmenter(load_template_set("mouse")).segment([volume], "head", stripped=False, pose=pose).model
    gains = np.diff(model.history).reshape(-1, 4)  # mixture, bias, mixture, warp
    assert (gains >= 0).all() and (gains.sum(axis=0) > 1e-3).all()


@pytest.mark.slow
def test_a_t1_head_in_any_pose_with_a_x8_header_and_padding(tmp_path):
    head = MouseSimulator(seed=3, voxel_size=0.25).head("T1")
    turn = nib.affines.from_matvec(
        8 * Rotation.from_euler("xyz", (130, 40, -75), degrees=True).as_matrix(), (500, 0, 0)
    )
    turned = Grid(head.image.shape, turn @ head.image.affine)
    grid = Grid.covering(turned.corners(), 2.0)
    values, brain = (
        resample(Volume(np.float32(array), turned), grid).data
        for array in (head.image.dataobj, brain_of(head))
    )
    result = rodentspm.segment(nib.Nifti1Image(values, grid.affine), out=tmp_path, species="mouse")[0]
    assert dice(image(result.paths["brainmask"]) > 0, brain > 0.5) > 0.94
    assert result.volumes["brain"] == pytest.approx(brain.sum() / 4**3, rel=0.08)
    assert result.quality.rotation == pytest.approx(
        np.degrees(Rotation.from_matrix(turn[:3, :3] / 8).magnitude()), abs=20
    )


@pytest.mark.slow
def test_a_slab_of_thick_slices_that_cuts_the_brain_short(head, tmp_path):
    middle = head.image.shape[1] // 2
    slab = np.s_[:, middle - 18 : middle + 18 : 3]
    result = rodentspm.segment(head.image.slicer[slab], out=tmp_path, species="mouse")[0]
    assert dice(image(result.paths["brainmask"]) > 0, brain_of(head)[slab]) > 0.94
    assert result.quality.coverage < 0.8 and not result.quality.problems


@pytest.mark.slow
def test_a_second_channel_tells_apart_what_the_first_cannot(head, tmp_path):
    shares = head.tissues
    random = np.random.default_rng(0)
    inside = shares["grey"] + shares["white"] + shares["csf"]
    flat, telling = (
        nib.Nifti1Image(
            np.float32(np.abs(values + 0.03 * random.standard_normal(inside.shape))), head.image.affine
        )
        for values in (inside + 0.4 * shares["soft"], inside + shares["white"])
    )
    alone, both = (
        rodentspm.segment(flat, channels=channels, out=tmp_path / str(len(channels)), species="mouse")[0]
        for channels in ([], [telling])
    )
    without, with_it = (
        np.corrcoef(image(result.paths["c2"])[inside > 0.99], shares["white"][inside > 0.99])[0, 1]
        for result in (alone, both)
    )
    assert with_it > 0.95 and 1 - with_it < (1 - without) / 2
    assert image(both.paths["c1"])[shares["grey"] > 0.99].mean() > 0.9
    with pytest.raises(InputError, match="share one grid"):
        rodentspm.segment(flat, channels=[telling.slicer[1:]], out=tmp_path, species="mouse")


def test_a_class_that_empties_stays_finite():
    values = np.random.default_rng(0).normal(1, 0.1, (2, 500)).astype("f4")
    mixture = Mixture.fit(np.arange(2), values, np.array([np.ones(500), np.zeros(500)], "f4")).split([2, 3])
    assert np.isfinite(mixture.log_densities(values)).all() and np.isfinite(mixture.log_prior())


@pytest.mark.parametrize(("blur", "message"), [(None, "is blank"), (1.5, "No brain was found")])
def test_a_scan_with_no_brain_exits_2(blur, message, command, tmp_path):
    noise = np.random.default_rng(0).standard_normal((60, 60, 60))
    values = 0 * noise if blur is None else np.abs(ndimage.gaussian_filter(noise, blur))
    nib.save(nib.Nifti1Image(values, np.diag([0.3, 0.3, 0.3, 1])), tmp_path / "a.nii")
    code, _, error = command("segment", tmp_path / "a.nii", "--species", "mouse", "--out", tmp_path)
    assert code == 2 and message in error and "a.nii" in error


@pytest.mark.slow
def test_a_rat_head_is_found_says_what_its_space_is_and_is_no_mouse(tmp_path, caplog):
    rat = load_template_set("rat")
    grid = rat.tissues["soft"].grid.with_voxel_size(0.4)
    levels = dict(zip(rat.tissues, (0.9, 0.7, 1.4, 0.1, 0.4, 0.0), strict=True))
    values = sum(level * resample(rat.tissues[name], grid).data for name, level in levels.items())
    scan = nib.Nifti1Image(
        np.abs(values + 0.03 * np.random.default_rng(0).standard_normal(grid.shape)), grid.affine
    )
    result = rodentspm.segment(scan, out=tmp_path, species="rat")[0]
    assert dice(image(result.paths["brainmask"]) > 0, rat.mask_on(grid)) > 0.95
    assert "one scan with 1 mm slices" in caplog.text
    with pytest.raises(InputError, match="species='rat'"):
        rodentspm.segment(scan, out=tmp_path, species="mouse")


@pytest.mark.slow
def test_heads_and_extracted_brains_normalise_to_one_another(head, tmp_path):
    brain = brain_of(head)
    moved = nib.affines.from_matvec(np.eye(3), (3, -2, 1)) @ head.image.affine
    stripped = nib.Nifti1Image(head.image.get_fdata(dtype="f4") * brain, moved)
    for scan, template, sign in ((head.image, stripped, -1), (stripped, head.image, 1)):
        path = rodentspm.register(scan, template=template).save(tmp_path / "y.nii")
        shift = np.moveaxis(image(path)[:, :, :, 0], -1, 0) - Grid(brain.shape, template.affine).positions()
        assert np.linalg.norm(shift[:, brain].T - sign * np.array([3, -2, 1]), axis=1).mean() < 0.1


@pytest.mark.slow
def test_vbm_finds_a_planted_loss_of_grey_matter_in_heads(tmp_path):
    simulator = MouseSimulator(seed=5, voxel_size=0.3)
    loss = 0.6 * simulator.region("ACB", "left")
    rows = [{"image": tmp_path / f"m{n}.nii", "group": ("control", "lesion")[n % 2]} for n in range(8)]
    for row in rows:
        nib.save(simulator.head(loss=loss * (row["group"] == "lesion")).image, row["image"])
    analysis = rodentspm.analyse(
        pd.DataFrame(rows),
        ("group", "control", "lesion"),
        species="mouse",
        measure="vbm",
        voxel_size=0.3,
        out=tmp_path / "out",
    )
    best = analysis.contrasts[0].table.sort_values("cluster_q_fdr").iloc[0]
    assert best.cluster_q_fdr < 0.05 and best.hemisphere == "left"
    # The warp shrinks the fluid that stands in the grey matter's place, which spreads the loss a little.
    regions = pd.read_csv(analysis.folder / "regions_0001.tsv", sep="\t").query(f"cluster == {best.cluster}")
    assert regions.share[regions.region_path.str.contains("/STR")].sum() > 0.5
    assert "Nucleus accumbens" in set(regions.region[:2])
    assert "brain volume" in (analysis.folder / "analysis.json").read_text()
