"""A coregistration's matrix, on a planted shift."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

import rodentspm
from rodentspm import InputError

AFFINE = np.diag([0.5, 0.5, 0.5, 1])
SHIFT = nib.affines.from_matvec(np.eye(3), [0.6, -0.8, 0.5])
MATRIX = {"step": 1, "output": "M"}


def batch(kind, **fields):
    return [
        {"spm": {"spatial": {"coreg": {kind: {"ref": "t2.nii", "source": "pet.nii", **fields}}}}},
        {"spm": {"util": {"reorient": {"srcfiles": "region.nii", "transform": {"transM": MATRIX}}}}},
    ]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["estimate", "estwrite"])
def test_the_matrix_carries_a_region_to_the_scan_as_it_was_acquired(kind, tmp_path):
    shape = (20, 26, 16)
    radius = np.linalg.norm((np.moveaxis(np.indices(shape), 0, -1) + 0.5) / shape - 0.5, axis=-1)
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 1)
    brain = np.float32(ndimage.gaussian_filter((radius < 0.4) * (100 + 170 * texture), 0.6))
    for name, affine in (("t2", AFFINE), ("pet", SHIFT @ AFFINE), ("region", AFFINE)):
        nib.save(nib.Nifti1Image(brain, affine), tmp_path / f"{name}.nii")
    steps = rodentspm.run(batch(kind), folder=tmp_path)
    np.testing.assert_allclose(np.loadtxt(steps[0].outputs["M"]), SHIFT, atol=0.1)
    np.testing.assert_allclose(nib.load(tmp_path / "region.nii").affine, SHIFT @ AFFINE, atol=0.1)


def test_the_matrix_passes_a_check_and_adds_no_fault_to_its_steps_own():
    assert len(rodentspm.run(batch("estimate"), check=True)) == 2
    with pytest.raises(InputError) as refusal:
        rodentspm.run(batch("estimate", othre=""), check=True)
    assert "transM" not in str(refusal.value)
