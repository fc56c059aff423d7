"""A large lesion is found with no mask given, and what is only anatomy is not."""

import nibabel as nib
import numpy as np
import pytest

import rodentspm
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.registration.deformation import field_of

pytestmark = pytest.mark.slow

CORTEX = ((3, -1.5, -1.5), 2.2)
STRIATUM = ((-2.6, 0.3, -3.8), 1.4)


def distance_from(animal, centre):
    return np.linalg.norm(animal.truth - np.reshape(centre, (3, 1, 1, 1)), axis=0)


def save_with_lesion(animal, lesion, gain, path):
    values = animal.image.get_fdata(dtype="f4") * np.where(lesion, gain, 1).astype("f4")
    nib.save(nib.Nifti1Image(values, animal.image.affine), path)
    return path


def dice(a, b):
    return 2 * (a & b).sum() / (a.sum() + b.sum())


@pytest.mark.parametrize(
    ("place", "gain", "shade"), [(CORTEX, 0.08, "dark"), (CORTEX, 1.7, "bright"), (STRIATUM, 1.6, "bright")]
)
def test_a_lesion_is_written_out_and_does_not_steer_the_warp(mouse, place, gain, shade, tmp_path, caplog):
    centre, radius = place
    distance = distance_from(mouse, centre)
    brain = mouse.image.get_fdata() > 0
    lesion = brain & (distance < radius)
    path = save_with_lesion(mouse, lesion, gain, tmp_path / "m1.nii")
    (result,) = rodentspm.normalise(path, species="mouse", out=tmp_path / "out")
    assert f"m1.nii has a {shade} area" in caplog.text and "foundlesion_m1.nii" in caplog.text
    found = nib.load(tmp_path / "out/foundlesion_m1.nii").get_fdata() > 0
    assert found[lesion].mean() > 0.9 and dice(found & brain, lesion) > 0.7

    field = field_of(result.deformation)
    grid = open_image(path).grid
    shown = np.array([sample_at(Volume(part, grid), field.positions) for part in mouse.truth.astype("f4")])
    around = sample_at(
        Volume(brain & (distance > radius) & (distance < radius + 1.5), grid), field.positions, "nearest"
    )
    assert np.linalg.norm(shown - field.grid.positions(), axis=0)[around].mean() < 0.2  # one voxel


def test_a_lesion_in_a_head_counts_as_no_tissue(head, tmp_path, caplog):
    centre, radius = CORTEX
    brain = sum(head.tissues[name] for name in ("grey", "white", "csf")) > 0.5
    lesion = brain & (distance_from(head, centre) < radius)
    path = save_with_lesion(head, lesion, 1.7, tmp_path / "m1.nii")
    (result,) = rodentspm.segment(path, species="mouse", out=tmp_path / "out")
    assert "looks like a lesion" in caplog.text
    assert nib.load(result.paths["c1"]).get_fdata()[lesion].mean() < 0.2


def test_what_lies_on_both_sides_or_has_a_mask_is_not_reported(mouse, tmp_path, caplog):
    brain = mouse.image.get_fdata() > 0
    left, right = (brain & (distance_from(mouse, (x, -5, -4.5)) < 1.5) for x in (-3, 3))
    rodentspm.register(save_with_lesion(mouse, left | right, 0.2, tmp_path / "voids.nii"), species="mouse")
    mask = nib.Nifti1Image(left.astype("u1"), mouse.image.affine)
    rodentspm.register(save_with_lesion(mouse, left, 0.2, tmp_path / "m1.nii"), species="mouse", lesion=mask)
    assert "lesion" not in caplog.text.replace("test_lesions", "")


def test_a_found_mask_that_the_user_gives_back_is_kept(mouse, tmp_path):
    lesion = (mouse.image.get_fdata() > 0) & (distance_from(mouse, CORTEX[0]) < CORTEX[1])
    path = save_with_lesion(mouse, lesion, 0.1, tmp_path / "m1.nii")
    (found,) = rodentspm.segment(path, species="mouse", out=tmp_path)
    (given,) = rodentspm.segment(
        path, species="mouse", out=tmp_path, lesions=[tmp_path / "foundlesion_m1.nii"]
    )
    assert (tmp_path / "foundlesion_m1.nii").exists()
    assert given.volumes == pytest.approx(found.volumes, rel=0.01)
