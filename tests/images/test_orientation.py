import nibabel as nib
import numpy as np
import pytest

from rodentspm.images.grid import scaling, translation
from rodentspm.images.orientation import header_forms, orientation_doubts

VALUES = np.zeros((4, 5, 6), "f4")
AFFINE = scaling(0.2)


def image_with(sform, qform):
    image = nib.Nifti1Image(VALUES, sform)
    image.set_qform(qform, 1, update_affine=False)
    return image


def test_only_forms_that_are_set_are_listed_with_the_sform_first():
    assert list(header_forms(image_with(AFFINE, AFFINE))) == ["sform", "qform"]
    assert list(header_forms(nib.Nifti1Image(VALUES, AFFINE))) == ["sform"]
    assert header_forms(nib.AnalyzeImage(VALUES, AFFINE)) == {}


@pytest.mark.parametrize(("voxels", "doubted"), [(0.09, False), (0.11, True)])
def test_the_forms_may_differ_by_a_tenth_of_a_voxel(voxels, doubted):
    image = image_with(AFFINE, AFFINE @ translation([voxels, 0, 0]))
    assert bool(orientation_doubts(image)) == doubted


def test_a_mirrored_qform_is_doubted_except_in_dartels_imported_images():
    image = image_with(AFFINE, scaling([-0.2, 0.2, 0.2]))
    (doubt,) = orientation_doubts(image)
    assert "disagree on left and right" in doubt
    image.header["descrip"] = b"Imported tissue"
    assert orientation_doubts(image) == []


def test_a_shear_explains_why_the_forms_differ():
    sheared = AFFINE.copy()
    sheared[0, 1] = 0.1
    (doubt,) = orientation_doubts(image_with(sheared, AFFINE))
    assert "not at right angles" in doubt


def test_an_impossible_quaternion_leaves_the_sform_in_use():
    image = image_with(AFFINE, AFFINE)
    image.header["quatern_b"] = 2
    assert np.isnan(header_forms(image)["qform"]).all()
    assert orientation_doubts(image) == ["its qform and sform differ. The sform is used, as in SPM"]


@pytest.mark.parametrize(("x_step", "direction"), [(-1, "right to left"), (1, "left to right")])
def test_an_analyze_image_is_told_its_assumed_direction(x_step, direction):
    (doubt,) = orientation_doubts(nib.AnalyzeImage(VALUES, scaling([x_step, 1, 1])))
    assert doubt.endswith(f"taken to be stored {direction}")
