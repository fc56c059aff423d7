"""Whole registrations of a simulated mouse, whose true positions are known."""

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from rodentspm import normalise, register

# The simulated shapes also slide along featureless cortex, which no image shows: about half a voxel is left.
VOXEL = 0.2


def read_field(path):
    image = nib.load(path)
    voxel_centres = apply_affine(image.affine, np.moveaxis(np.indices(image.shape[:3]), 0, -1))
    return image.get_fdata()[:, :, :, 0], voxel_centres


def sample(values, affine, points, order=1):
    voxels = np.moveaxis(apply_affine(np.linalg.inv(affine), points), -1, 0)
    return ndimage.map_coordinates(values, voxels, order=order, mode="nearest")


def errors_in_template(result, mouse, affine):
    """Measure how far (mm) each brain voxel truly lies from the place that the y_ file points to."""
    positions, targets = read_field(result.deformation_path)
    inside = np.nan_to_num(result.image.get_fdata()) > 0
    true_positions = np.stack([sample(component, affine, positions[inside]) for component in mouse.truth], -1)
    return np.linalg.norm(true_positions - targets[inside], axis=1)


def test_a_known_warp_is_recovered(mouse, tmp_path):
    values = mouse.image.get_fdata()
    affine = mouse.image.affine

    def warp(points):
        return points + 0.3 * np.sin(points[..., [1, 2, 0]] / 1.6) + (0.5, -0.8, 0.3)

    points = apply_affine(affine, np.moveaxis(np.indices(values.shape), 0, -1))
    fixed = nib.Nifti1Image(sample(values, affine, warp(points)), affine)
    errors = {}
    for affine_only in (False, True):
        deformation = register(mouse.image, template=fixed, affine_only=affine_only)
        estimated = read_field(deformation.save(tmp_path / "y.nii"))[0]
        errors[affine_only] = np.linalg.norm(estimated - warp(points), axis=-1)[fixed.get_fdata() > 0].mean()
        jacobian = deformation.jacobian().get_fdata()
        assert jacobian.min() > 0
        assert (np.ptp(jacobian) < 1e-3) == affine_only
    assert errors[False] < VOXEL / 3
    assert errors[True] > 0.15


def turned(axis, degrees):
    return from_matvec(Rotation.from_euler(axis, degrees, degrees=True).as_matrix(), (50, -80, 30))


HEADERS = {
    "plain": np.eye(4),
    "x10": np.diag([10, 10, 10, 1]),
    "supine": turned("y", 180),
    "tail first": turned("z", 180),
    "oblique": turned("xyz", (130, 40, -65)),
}


@pytest.mark.parametrize("header", HEADERS)
def test_any_pose_and_scale_reaches_the_bundled_template(mouse, tmp_path, header, caplog):
    affine = HEADERS[header] @ mouse.image.affine
    stored_right_to_left = nib.Nifti1Image(mouse.image.get_fdata(), affine).as_reoriented(
        [[0, -1], [1, 1], [2, 1]]
    )
    (result,) = normalise(stored_right_to_left, species="mouse", out=tmp_path)
    assert errors_in_template(result, mouse, affine).mean() < 0.7 * VOXEL
    assert not result.quality.problems
    assert ("was turned" in caplog.text) == (header not in ("plain", "x10"))


def test_inverted_contrast_under_a_threefold_gradient_registers(mouse, tmp_path):
    values = mouse.image.get_fdata()
    values = (
        (2.2 * np.median(values[values > 0]) - values) * (values > 0) * np.geomspace(1, 5, values.shape[2])
    )
    (result,) = normalise(nib.Nifti1Image(values, mouse.image.affine), species="mouse", out=tmp_path)
    assert errors_in_template(result, mouse, mouse.image.affine).mean() < 0.7 * VOXEL


@pytest.mark.slow
@pytest.mark.parametrize("padded", [False, True])
def test_a_slab_is_not_stretched_over_the_whole_brain(mouse, tmp_path, padded):
    start = mouse.image.shape[1] * 2 // 5
    slab = mouse.image.slicer[:, start:]
    if padded:
        slab = nib.Nifti1Image(np.pad(slab.get_fdata(), ((0, 0), (start, 0), (0, 0))), mouse.image.affine)
    (result,) = normalise(slab, species="mouse", out=tmp_path)
    assert errors_in_template(result, mouse, mouse.image.affine).mean() < VOXEL
    assert result.quality.coverage < 0.7 and not result.quality.problems


def test_noise_in_the_shape_of_a_brain_is_flagged(mouse, caplog):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(mouse.image.shape), 1)
    register(
        nib.Nifti1Image((1 + noise) * (mouse.image.get_fdata() > 0), mouse.image.affine), species="mouse"
    )
    assert "Check the registration" in caplog.text
    assert "barely matches" in caplog.text
