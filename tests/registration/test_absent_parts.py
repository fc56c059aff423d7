"""Nothing is stretched over a part that a brain lacks, or that was not scanned."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import rodentspm
from rodentspm.images.grid import Grid
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.registration.absent_parts import find_gaps
from rodentspm.registration.deformation import field_of
from rodentspm.simulation.mice import MouseSimulator


def is_bulb(positions):
    return positions[1] > 3.3


def is_cerebellum(positions):
    return (positions[1] < -5.3) & (positions[2] > -4.2)


def without(animal, part):
    return nib.Nifti1Image(animal.image.get_fdata(dtype="f4") * ~part(animal.truth), animal.image.affine)


def errors(result, mouse):
    """Measure how far (mm) each voxel of the results truly lies from where its field points."""
    field = field_of(result.deformation)
    grid = open_image(mouse.image).grid
    shown = [sample_at(Volume(part, grid), field.positions, fill=None) for part in mouse.truth.astype("f4")]
    return np.linalg.norm(shown - field.grid.positions(), axis=0)


def test_a_lost_end_is_a_gap_and_a_thin_layer_is_not():
    grid = Grid((40, 60, 40), np.diag([0.25, 0.25, 0.25, 1]))
    expected = np.zeros(grid.shape, bool)
    expected[5:35, 5:55, 5:35] = True
    assert not find_gaps(expected, ndimage.binary_erosion(expected), grid, 8.0).any()
    present = expected.copy()
    present[:, 45:] = False
    np.testing.assert_array_equal(find_gaps(expected, present, grid, 8.0), expected & ~present)


def test_a_cavity_within_the_brain_is_a_gap():
    grid = Grid((40, 40, 40), np.diag([0.25, 0.25, 0.25, 1]))
    radius = np.linalg.norm(grid.positions() - 5, axis=0)
    np.testing.assert_array_equal(find_gaps(radius < 4.8, radius >= 2, grid, 8.0), radius < 2)


@pytest.mark.slow
@pytest.mark.parametrize(("part", "name"), [(is_bulb, "olfactory areas"), (is_cerebellum, "cerebellum")])
def test_a_lost_part_is_named_and_stays_empty(mouse, part, name, tmp_path, caplog):
    (result,) = rodentspm.normalise(without(mouse, part), species="mouse", out=tmp_path)
    assert f"lacks a part of the {name}" in caplog.text and not result.quality.problems
    warped = result.image.get_fdata()
    grid = open_image(result.image).grid
    template_brain = rodentspm.load_atlas().mask("root")
    lost = part(grid.positions()) & (sample_at(open_image(template_brain).volume(), grid.positions()) > 0.5)
    assert np.isnan(warped[lost]).mean() > 0.75
    assert (warped[lost] > 0.4 * np.nanmedian(warped[warped > 0])).mean() < 0.1
    assert errors(result, mouse)[warped > 0].mean() < 0.16


@pytest.mark.slow
@pytest.mark.parametrize("start", [-4.5, -2.5])
def test_a_third_of_the_brain_lands_in_its_place_and_is_not_doubted(mouse, start, tmp_path, caplog):
    middle_y = mouse.truth[1][tuple(length // 2 for length in mouse.image.shape[:1]) + np.s_[:, 25]]
    first = int(np.searchsorted(middle_y, start))
    (result,) = rodentspm.normalise(mouse.image.slicer[:, first : first + 25], species="mouse", out=tmp_path)
    assert errors(result, mouse)[result.image.get_fdata() > 0].mean() < 0.2  # one voxel
    assert "What is missing is left out" in caplog.text and not result.quality.problems


@pytest.mark.slow
@pytest.mark.parametrize("lacking", [1, 4])
def test_an_analysis_leaves_out_what_some_or_all_animals_lack(lacking, tmp_path):
    simulator = MouseSimulator(seed=3, voxel_size=0.3)
    rows = [{"image": tmp_path / f"m{number}.nii", "group": "AB"[number % 2]} for number in range(4)]
    for number, row in enumerate(rows):
        animal = simulator.scan()
        nib.save(without(animal, is_bulb) if number < lacking else animal.image, row["image"])
    analysis = rodentspm.analyse(
        pd.DataFrame(rows),
        ("group", "A", "B"),
        species="mouse",
        measure="jacobian",
        voxel_size=0.3,
        out=tmp_path / "out",
    )
    mask = open_image(analysis.folder / "mask.nii").volume()
    front = mask.grid.positions()[1][mask.data > 0].max()
    assert 2.7 < front < 3.9
    assert any("lacks a part of the olfactory areas" in warning for warning in analysis.warnings)
