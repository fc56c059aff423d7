"""Applying a flow field that is a shift of two voxels."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.batch.modules.dartel.flow_files import Flow
from rodentspm.images.grid import Grid

GRID = Grid((20, 20, 20), np.diag([0.5, 0.5, 0.5, 1]))
BLOB = np.float32(np.exp(-np.square(np.indices(GRID.shape) - 9).sum(axis=0) / 6))


@pytest.fixture(autouse=True)
def shifted_animals(tmp_path):
    """The flows u_a and u_b, and the images c1 and c2 of both animals."""
    velocity = np.zeros((3, *GRID.shape), np.float32)
    velocity[0] = 2
    for animal in "ab":
        Flow(velocity, GRID, GRID.affine).save(tmp_path / f"u_{animal}.nii")
        for tissue in ("c1", "c2"):
            nib.save(nib.Nifti1Image(BLOB, GRID.affine), tmp_path / f"{tissue}{animal}.nii")


def image(path):
    return nib.load(path).get_fdata()


def names(paths):
    return [Path(path).name for path in paths]


def test_warped_images_are_shifted_and_grouped_by_list(dartel):
    images = [["c1a.nii", "c1b.nii"], ["c2a.nii", "c2b.nii"]]
    outputs = dartel("crt_warped", flowfields=["u_a.nii", "u_b.nii"], images=images)
    assert names(outputs["files"]) == ["wc1a.nii", "wc1b.nii", "wc2a.nii", "wc2b.nii"]
    assert names(outputs["files(:,2)"]) == ["wc2a.nii", "wc2b.nii"]
    np.testing.assert_allclose(image(outputs["files"][0]), np.roll(BLOB, 2, axis=0), atol=1e-3)


def test_the_inverse_warp_shifts_the_other_way(dartel):
    (path,) = dartel("crt_iwarped", flowfields="u_a.nii", images="c1b.nii")["files"]
    np.testing.assert_allclose(image(path), np.roll(BLOB, -2, axis=0), atol=1e-3)


def test_a_shift_changes_no_volume(dartel):
    (path,) = dartel("jacdet", flowfields="u_a.nii")["files"]
    assert Path(path).name == "jac_a.nii"
    np.testing.assert_allclose(image(path), 1, atol=1e-4)


@pytest.mark.parametrize(
    ("preserve", "fwhm", "name"), [(0, 0, "wc1a.nii"), (1, 0, "mwc1a.nii"), (1, 1, "smwc1a.nii")]
)
def test_normalised_images_are_named_for_their_steps_and_keep_their_total(preserve, fwhm, name, dartel):
    data = {"subj": {"flowfield": "u_a.nii", "images": "c1a.nii"}}
    outputs = dartel("mni_norm", data=data, preserve=preserve, fwhm=[fwhm] * 3)
    assert names(outputs["(1)"]) == [name]
    assert image(outputs["files"][0]).sum() == pytest.approx(BLOB.sum(), rel=1e-3)


def test_a_list_needs_an_image_for_every_flow(dartel):
    with pytest.raises(InputError, match=r"2 flow fields, but the lists have \[1\]"):
        dartel("crt_warped", flowfields=["u_a.nii", "u_b.nii"], images=[["c1a.nii"]])
