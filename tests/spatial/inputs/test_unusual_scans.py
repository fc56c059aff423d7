"""Scans that are not what they seem: two animals, a pup, a small brain, another species, a tracer."""

import nibabel as nib
import numpy as np
import pytest

import rodentspm
from rodentspm import InputError
from rodentspm.images.header_scale import BrainSize, study_scale
from rodentspm.images.species import SPECIES
from rodentspm.simulation.mice import MouseSimulator


def zoomed(image, factor):
    return nib.Nifti1Image(image.get_fdata(dtype="f4"), np.diag([factor, factor, factor, 1]) @ image.affine)


def side_by_side(image, path):
    values = image.get_fdata(dtype="f4")
    nib.save(nib.Nifti1Image(np.concatenate([values, 1.2 * values[::-1]]), image.affine), path)
    return path


def test_two_extracted_brains_are_refused(mouse, tmp_path):
    with pytest.raises(InputError, match=r"pair\.nii shows more than one animal.*convert --split"):
        rodentspm.register(side_by_side(mouse.image, tmp_path / "pair.nii"), species="mouse")


@pytest.mark.slow
def test_two_heads_are_refused_and_convert_gives_each_its_file(head, tmp_path, command):
    # The simulated head fills its field of view. Rounded off, two of them touch but are not one.
    x, _, z = np.ogrid[tuple(slice(-1, 1, 1j * length) for length in head.image.shape)]
    rounded = head.image.get_fdata(dtype="f4") * np.where(np.hypot(x, z) < 1.03, 1, 0.02).astype("f4")
    pair = side_by_side(nib.Nifti1Image(rounded, head.image.affine), tmp_path / "pair.nii")
    code, _, error = command("normalise", pair, "--species", "mouse", "--out", tmp_path / "out")
    assert code == 2 and "more than one animal" in error

    assert command("convert", pair, "--split", "--out", tmp_path / "split")[0] == 0
    first, second = (nib.load(tmp_path / f"split/pair_{number}.nii") for number in (1, 2))
    whole = nib.load(pair)
    np.testing.assert_array_equal(np.concatenate([first.dataobj, second.dataobj]), whole.dataobj)
    np.testing.assert_allclose(second.affine, whole.slicer[first.shape[0] :].affine, atol=1e-4)
    brain_planes = np.flatnonzero((head.tissues["grey"] > 0.5).any(axis=(1, 2)))
    assert brain_planes[-1] < first.shape[0] < whole.shape[0] - 1 - brain_planes[-1]


def test_four_animals_in_a_series_are_split_and_one_is_not(mouse, tmp_path):
    values = mouse.image.get_fdata(dtype="f4")[::2, ::2, ::2]
    four = np.tile(values, (2, 1, 2))[..., None] * np.float32([0, 1, 2])
    nib.save(nib.Nifti1Image(four, np.eye(4)), tmp_path / "four.nii")
    parts = [
        nib.load(path).get_fdata()
        for path in rodentspm.convert(tmp_path / "four.nii", out=tmp_path, split=True)
    ]
    assert [part[..., 1].sum() for part in parts] == pytest.approx([values.sum()] * 4, rel=1e-4)

    nib.save(mouse.image, tmp_path / "one.nii")
    with pytest.raises(InputError, match=r"No gap parts two animals in .*one\.nii"):
        rodentspm.convert(tmp_path / "one.nii", out=tmp_path / "out", split=True)


def test_a_small_brain_with_x10_headers_is_not_read_at_x8(caplog):
    assert study_scale([BrainSize("m1", 340e3, (1, 1))], SPECIES["mouse"].brain_volume, "a mouse") == 10
    assert "x8 would fit too" in caplog.text


@pytest.mark.parametrize(("volume", "may_be_mouse"), [(640e3, True), (1800 * 8**3, False), (1800e3, False)])
def test_a_rat_that_is_rather_a_mouse_with_x10_headers_is_doubted(volume, may_be_mouse, caplog):
    study_scale([BrainSize("r1", volume, (1, 1))], SPECIES["rat"].brain_volume, "a rat")
    assert ("species='mouse'" in caplog.text) == may_be_mouse


@pytest.mark.slow
def test_a_pups_head_is_refused_as_small_and_is_segmented_once_its_age_is_given(head, tmp_path):
    pup = zoomed(head.image, 0.65)
    with pytest.raises(InputError, match=r"too small for an adult mouse's: about 1\d\d mm3.*age="):
        rodentspm.register(pup, species="mouse")
    with pytest.raises(InputError, match="where the brain should have 244 to 570"):
        rodentspm.register(pup, species="mouse", age=14)
    (result,) = rodentspm.segment(pup, species="mouse", age=3, out=tmp_path)
    mask = nib.load(result.paths["brainmask"]).get_fdata() > 0
    brain = sum(head.tissues[name] for name in ("grey", "white", "csf")) > 0.5
    assert 2 * (mask & brain).sum() / (mask.sum() + brain.sum()) > 0.93


@pytest.mark.slow
def test_a_striped_scan_is_normalised_without_its_stripes(mouse, tmp_path, caplog):
    values = mouse.image.get_fdata(dtype="f4").copy()
    values[:, :, ::2] *= 1.44
    nib.save(nib.Nifti1Image(values, mouse.image.affine), tmp_path / "striped.nii")
    nib.save(mouse.image, tmp_path / "sound.nii")
    striped, sound = rodentspm.normalise(
        [tmp_path / "striped.nii", tmp_path / "sound.nii"], species="mouse", out=tmp_path / "out"
    )
    difference = striped.image.get_fdata() / 1.2 - sound.image.get_fdata()
    assert np.abs(difference).sum() < 0.01 * sound.image.get_fdata().sum()
    assert "striped.nii: every other slice" in caplog.text and "sound.nii" not in caplog.text


@pytest.mark.slow
def test_a_tracer_image_is_said_to_be_placed_roughly_and_its_mri_is_not(caplog):
    simulator = MouseSimulator(seed=0, voxel_size=0.3)
    head = simulator.head()
    rodentspm.register(head.image, species="mouse")
    assert not caplog.text.count("WARNING")
    rodentspm.register(simulator.pet(head), species="mouse")
    assert "as a tracer image" in caplog.text and "about 1 mm" in caplog.text
