"""Template sets and DARTEL, on animals warped from a known shape."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import rodentspm
from rodentspm import InputError
from rodentspm.images.grid import Grid, scaling
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import blur_to, resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.kernels.fields import compose
from rodentspm.population.group_dartel import GroupDartel
from rodentspm.population.tissue_maps import clustered_tissues
from rodentspm.registration.models.dartel import Stage, exponentiate, jacobian_of
from rodentspm.registration.models.penalty import PenaltyWeights
from rodentspm.simulation.mice import MouseSimulator
from rodentspm.spaces.set_folder import load_set_folder
from rodentspm.spaces.template_set import load_template_set
from rodentspm.support.disk_list import DiskList

GRID = Grid.covering(np.array([[-7.5, -10, -9], [7.5, 8, 2]]), 0.3)


def dice(a, b):
    return 2 * (a & b).sum() / (a.sum() + b.sum())


def bend(seed, shape, size):
    noise = ndimage.gaussian_filter(
        np.random.default_rng(seed).standard_normal((3, *shape)), (0, 5, 5, 5), mode="wrap"
    )
    return np.float32(size * noise / noise.std())


@pytest.fixture(scope="module")
def strain():
    """The tissues of a strain that is wider and shorter than the bundled mouse."""
    maps = list(load_template_set("mouse").tissues.values())[:3]
    positions = GRID.positions(scaling(np.array([0.9, 1.08, 1])))
    return np.array([sample_at(blur_to(tissue, 0.3), positions) for tissue in maps])


@pytest.fixture(scope="module")
def animals(strain, tmp_path_factory):
    """Two pairs, bent in opposite ways, so that their average shape is the strain's."""
    folder = tmp_path_factory.mktemp("animals")
    anatomy = Volume(np.tensordot([0.9, 0.5, 1.6], strain, 1), GRID)
    for number in range(4):
        values = sample_at(anatomy, GRID.positions() + (-1) ** number * bend(number // 2, GRID.shape, 0.2))
        values *= (
            (values > 0.35)
            * (1 + 0.02 * np.random.default_rng(number).standard_normal(GRID.shape))
            * (number + 1)
        )
        nib.save(nib.Nifti1Image(values, GRID.affine), folder / f"m{number}.nii")
    return sorted(folder.iterdir())


@pytest.fixture(scope="module")
def built(animals, tmp_path_factory):
    out = tmp_path_factory.mktemp("set")
    return rodentspm.build_template(
        animals, species="mouse", out=out, voxel_size=0.3, contrasts={"again": animals}, spm_scale=10
    )


@pytest.mark.slow
def test_the_known_shape_comes_back_in_any_order(strain, animals, built, tmp_path):
    other = rodentspm.build_template(
        animals[::-1], species="mouse", out=tmp_path, voxel_size=0.3, tissues=False
    )
    forwards = open_image(built.folder / "template.nii.gz").volume()
    backwards = open_image(other.folder / "template.nii.gz").volume()
    np.testing.assert_array_equal(forwards.data, backwards.data)
    truth = nib.Nifti1Image(np.float32(np.tensordot([0.9, 0.5, 1.6], strain, 1)), GRID.affine)
    moved = rodentspm.coregister(truth, built.folder / "template.nii.gz", out=tmp_path).paths[0]
    average = np.nan_to_num(nib.load(moved).get_fdata())
    known = truth.get_fdata()
    assert dice(average > 0.5, known > 0.45) > 0.975
    assert dice(load_template_set("mouse").mask_on(GRID), known > 0.45) < 0.95
    assert built.changes["template"][-1] < 0.05 and built.changes["tissues"][-1] < 0.05


@pytest.mark.slow
def test_the_set_carries_names_and_maps_that_spm_can_use(built):
    tpm = nib.load(built.folder / "spm/tpm.nii")
    assert tpm.shape[3] == 6 and tpm.header.get_zooms()[:3] == pytest.approx((3, 3, 3))
    np.testing.assert_allclose(tpm.get_fdata().sum(axis=-1), 1, atol=1e-3)
    grey = open_image(f"{built.folder}/spm/tpm.nii,1").volume(10)
    assert (
        dice(grey.data > 0.5, resample(load_template_set("mouse").tissues["grey"], grey.grid).data > 0.5)
        > 0.85
    )
    labels = open_image(built.folder / "labels.nii.gz").volume(dtype=None)
    caudoputamen = labels.grid.positions()[0][labels.data == 672]
    atlas = open_image(rodentspm.load_atlas().mask("CP")).volume()
    assert np.abs(caudoputamen).mean() / np.abs(
        atlas.grid.positions()[0][atlas.data > 0]
    ).mean() == pytest.approx(1 / 0.9, abs=0.04)
    assert built.to_atlas.dice > 0.95 and (built.folder / "template_again.nii.gz").exists()


@pytest.mark.slow
def test_scans_go_through_the_set_to_the_atlas(animals, built, tmp_path):
    warped = open_image(rodentspm.normalise(animals[0], template=built.folder, out=tmp_path)[0].image_path)
    assert warped.space == "mouse"
    assert dice(warped.values() > 0.45, load_template_set("mouse").mask_on(warped.grid)) > 0.96
    with pytest.raises(InputError, match="not of a rat"):
        rodentspm.normalise(animals[0], template=built.folder, species="rat", out=tmp_path)


@pytest.mark.slow
def test_clusters_find_the_bright_fluid(built):
    study_set = load_set_folder(built.folder).target
    grey, white, csf = (
        np.average(study_set.image.data, weights=share) for share in clustered_tissues(study_set)
    )
    assert white < grey < csf


@pytest.mark.slow
def test_too_few_scans_mixed_species_and_another_set_are_refused(animals, built, tmp_path):
    image = nib.load(animals[1])
    nib.save(nib.Nifti1Image(image.dataobj, scaling(1.55) @ image.affine), tmp_path / "rat.nii")
    for scans, out, message in (
        (animals[:1], tmp_path, "at least two"),
        ([animals[0], tmp_path / "rat.nii"], tmp_path, "would fit a rat"),
        (animals[:3], built.folder, "`overwrite=True`"),
    ):
        with pytest.raises(InputError, match=message):
            rodentspm.build_template(scans, species="mouse", out=out)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "weights"),
    [
        ("multinomial", PenaltyWeights(1e-6, shear=0.25, dilation=0.125)),
        ("least-squares", PenaltyWeights(1e-6, membrane=0.05)),
        ("multinomial", PenaltyWeights(1e-4, bending=0.5)),
    ],
)
def test_dartel_aligns_animals_with_warps_that_invert(objective, weights, strain, tmp_path):
    classes = strain[:2]
    group = [
        np.array(
            [
                sample_at(Volume(tissue, GRID), GRID.positions() + sign * bend(0, GRID.shape, 0.3))
                for tissue in classes
            ]
        )
        for sign in (1, -1)
    ]
    with DiskList(tmp_path) as velocities:
        dartel = GroupDartel(group.__getitem__, 2, velocities, objective)
        before = np.square(dartel.template - classes).mean()
        *_, template = dartel.run([Stage(2, weights, 2, 1.0), Stage(3, weights, 5)])
        velocity = velocities[0]
    assert np.square(template - classes).mean() < before / 2.5
    forward = exponentiate(velocity, 6)
    backward = exponentiate(-velocity, 6)
    assert np.abs(forward).max() > 1 and jacobian_of(forward).min() > 0
    assert np.linalg.norm(compose(forward, backward), axis=0)[classes.sum(axis=0) > 0.5].max() < 0.1


@pytest.mark.slow
def test_a_planted_shrinkage_of_15_percent_is_found_and_named(tmp_path):
    simulator = MouseSimulator(seed=7, voxel_size=0.25, shape_mm=0.03)
    rows = [{"image": tmp_path / f"m{n}.nii", "group": ("control", "small")[n % 2]} for n in range(10)]
    for row in rows:
        shrinkage = 0.15 if row["group"] == "small" else 0.0
        nib.save(simulator.scan(shrink=((-2.2, 0.3, -3.5), 1.5, shrinkage)).image, row["image"])
    analysis = rodentspm.analyse(
        pd.DataFrame(rows),
        ("group", "control", "small"),
        species="mouse",
        measure="relative-jacobian",
        voxel_size=0.25,
        out=tmp_path / "out",
    )
    best = analysis.contrasts[0].table.sort_values("cluster_q_fdr").iloc[0]
    regions = analysis.contrasts[0].regions
    largest = regions[regions.cluster == best.cluster].iloc[0]
    assert best.cluster_q_fdr < 0.05 and (largest.region, largest.hemisphere) == ("Caudoputamen", "left")


@pytest.mark.slow
def test_dartel_moves_sharp_classes_that_start_on_the_voxel_grid(strain, tmp_path):
    """There, any interpolation blurs the animal, which must not count against a step."""
    shifted = [np.float32(np.roll(strain[:2] > 0.5, step, axis=2)) for step in (-1, 0, 1)]
    with DiskList(tmp_path) as velocities:
        list(
            GroupDartel(shifted.__getitem__, 3, velocities).run(
                [Stage(3, PenaltyWeights(1e-6, shear=4, dilation=2), 2, 0.5)]
            )
        )
        along = [velocities[number][1][strain[0] > 0.5].mean() for number in range(3)]
    np.testing.assert_allclose(along, [1, 0, -1], atol=0.3)
