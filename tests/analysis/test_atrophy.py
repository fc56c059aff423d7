"""Simulated atrophy: a forebrain that has lost a third, swollen ventricles, and a spared cerebellum."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import rodentspm
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import sample_at
from rodentspm.registration import engine
from rodentspm.registration.deformation import field_of
from rodentspm.simulation.mice import MouseSimulator
from rodentspm.spaces.template_set import load_template_set

pytestmark = pytest.mark.slow

FOREBRAIN = ((0, 0, -3), 3.5, 0.33)  # a ball's centre and radius, and the share of its volume that it loses


def in_region(name, positions):
    return sample_at(open_image(rodentspm.load_atlas().mask(name)).volume(), positions, "nearest") > 0


def same_animal(voxel_size, shrink):
    """Simulate one animal twice: sound, and with a ball of another size."""
    return (MouseSimulator(4, voxel_size).scan(shrink=change) for change in (None, shrink))


def ball_volume(animal, ball):
    """Return the volume that the animal's deformation gives a ball of the atlas, and the true volume."""
    centre, radius, _ = ball
    field = field_of(rodentspm.register(animal.image, species="mouse"))
    brain = load_template_set("mouse").mask

    def is_inside(positions):
        near = np.linalg.norm(positions - np.reshape(centre, (3, 1, 1, 1)), axis=0) < radius
        return near & sample_at(brain, positions, "nearest")

    found = field.jacobian()[is_inside(field.grid.positions())].sum() * field.grid.voxel_volume
    assert field.jacobian()[sample_at(brain, field.grid.positions(), "nearest")].min() > 0
    return found, is_inside(animal.truth.astype("f4")).sum() * open_image(animal.image).grid.voxel_volume


def test_the_jacobian_shows_a_forebrain_that_lost_a_third(caplog):
    before, after = (ball_volume(animal, FOREBRAIN) for animal in same_animal(0.15, FOREBRAIN))
    found, planted = np.log(np.divide(after, before))
    assert planted < -0.3
    assert found == pytest.approx(planted, rel=0.15)
    assert "WARNING" not in caplog.text


def test_the_jacobian_shows_swollen_ventricles_and_they_are_no_lesion(caplog):
    animal = MouseSimulator(4, 0.15).scan()
    ventricles = sample_at(load_template_set("mouse").tissues["csf"], animal.truth.astype("f4"))
    # Each step reads every voxel from a little nearer to the fluid, which pushes the tissue aside.
    values, swollen = animal.image.get_fdata(), ventricles
    while swollen.sum() < 2.5 * ventricles.sum():
        origins = np.indices(values.shape) + 2 * np.array(np.gradient(ndimage.gaussian_filter(swollen, 2.5)))
        values, swollen = (ndimage.map_coordinates(image, origins, order=3) for image in (values, swollen))
    values[values < 0.3 * np.median(values[values > 1])] = 0
    ill = nib.Nifti1Image(np.float32(values), animal.image.affine)

    volumes = []
    for image in (animal.image, ill):
        field = field_of(rodentspm.register(image, species="mouse"))
        in_ventricle = sample_at(load_template_set("mouse").tissues["csf"], field.grid.positions())
        volumes.append((field.jacobian() * in_ventricle).sum())
    assert np.log(volumes[1] / volumes[0]) > 0.7 * np.log(swollen.sum() / ventricles.sum())
    assert "WARNING" not in caplog.text


def test_a_registration_that_runs_out_of_iterations_is_flagged(monkeypatch, caplog):
    hurried = tuple(settings._replace(most_iterations=3) for settings in engine._TO_TISSUE_MAPS)
    monkeypatch.setattr(engine, "_TO_TISSUE_MAPS", hurried)
    rodentspm.register(MouseSimulator(4, 0.3).scan(shrink=FOREBRAIN).image, species="mouse")
    assert "still improving when its iterations ran out" in caplog.text


def test_tissue_volumes_are_true_and_a_shrunken_forebrain_leaves_the_cerebellums_alone(tmp_path):
    tissue_maps = load_template_set("mouse").tissues
    errors = []
    for number, animal in enumerate(same_animal(0.2, FOREBRAIN)):
        (result,) = rodentspm.segment(animal.image, species="mouse", out=tmp_path / str(number))
        truth = animal.truth.astype("f4")
        cerebellum = in_region("CB", truth) | in_region("arb", truth)
        found = np.array([nib.load(result.paths[name]).get_fdata() for name in ("c1", "c2")])
        true = np.array([sample_at(tissue_maps[name], truth) for name in ("grey", "white")])
        np.testing.assert_allclose(found.sum(axis=(1, 2, 3)), true.sum(axis=(1, 2, 3)), rtol=0.15)
        errors.append(found[:, cerebellum].sum(axis=1) / true[:, cerebellum].sum(axis=1))
    grey_change, white_change = errors[1] / errors[0] - 1
    assert abs(grey_change) < 0.01 and abs(white_change) < 0.04


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Run VBM of five sound and five atrophic mice of one size, under any use of brain volume."""
    folder = tmp_path_factory.mktemp("atrophy")
    rows = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rodentspm.simulation.mice._MOST_STRETCH", 0.02)
        simulator = MouseSimulator(seed=6, voxel_size=0.3)
        for number, group in enumerate(["sound", "ill"] * 5):
            rows.append({"image": folder / f"m{number}.nii", "group": group})
            nib.save(simulator.scan(shrink=FOREBRAIN if group == "ill" else None).image, rows[-1]["image"])

    def run(brain_volume):
        options = {"species": "mouse", "measure": "vbm", "voxel_size": 0.3, "brain_volume": brain_volume}
        return rodentspm.analyse(
            pd.DataFrame(rows), ("group", "ill", "sound"), out=folder / "out", overwrite=True, **options
        )

    return run


def t_in(analysis, region):
    t = open_image(analysis.folder / "spmT_0001.nii").volume()
    return np.nan_to_num(t.data)[in_region(region, t.grid.positions())]


def test_vbm_finds_the_loss_where_brain_volume_nearly_is_the_group(study):
    analysis = study(None)
    assert (t_in(analysis, "CP") < -4).mean() > 0.7
    assert (t_in(analysis, "CB") < -4).mean() < 0.01
    assert any("Brain volume is confounded with the group" in warning for warning in analysis.warnings)
    report = analysis.report.read_text()
    assert "absolute amount of grey matter" in report and "Brain volume, ill &gt; sound: -" in report


def test_brain_volume_as_a_covariate_is_obeyed_with_a_warning(study):
    analysis = study("covariate")
    assert (
        json.loads((analysis.folder / "analysis.json").read_text())["design"]["columns"][-1] == "brain volume"
    )
    assert (t_in(analysis, "CP") < -4).mean() < 0.3
    assert any("it hides much" in warning for warning in analysis.warnings)


def test_in_proportion_to_a_smaller_brain_the_cerebellum_is_larger(study):
    analysis = study("proportional")
    scans = pd.DataFrame(json.loads((analysis.folder / "analysis.json").read_text())["scans"])
    np.testing.assert_allclose(scans.factor * scans.brain_volume, scans.brain_volume.mean())
    assert t_in(analysis, "CB").mean() > 1 and t_in(analysis, "CP").mean() < -3
    assert "share of the brain" in rodentspm.results(analysis.folder, 1).report.read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"brain_volume": "none"}, "belongs to `measure='vbm'`"),
        ({"brain_volume": "tiv", "measure": "vbm"}, "covariate"),
        ({"brain_volume": "proportional", "measure": "vbm", "scaling": "ancova"}, "undo"),
    ],
)
def test_a_use_of_brain_volume_that_cannot_hold_is_refused(options, message, small_study):
    with pytest.raises(rodentspm.InputError, match=message):
        rodentspm.check_design(small_study, ("group", "ko", "wt"), species="mouse", **options)
