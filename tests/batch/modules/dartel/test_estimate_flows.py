"""Estimating flow fields, and the stages that a batch's fields describe."""

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rodentspm import InputError
from rodentspm.batch.modules.dartel.estimate_flows import StageFields
from rodentspm.images.grid import Grid
from rodentspm.registration.models.penalty import PenaltyWeights


def image(path):
    return nib.load(path).get_fdata()


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "warned"), [({}, False), ({"param": {"its": 1, "slam": 8}}, True)])
def test_a_fit_that_ends_while_it_still_moves_is_named(settings, warned, dartel, tmp_path, caplog):
    radius = np.linalg.norm(np.indices((24, 24, 24)) - 11.5, axis=0)
    for name, size in (("a", 5), ("b", 8)):
        ball = np.float32(1 / (1 + np.exp(2 * (radius - size))))
        nib.save(nib.Nifti1Image(ball, np.eye(4)), tmp_path / f"rc1{name}.nii")
    dartel("warp", images=[["rc1a.nii", "rc1b.nii"]], settings=settings)
    assert ("DARTEL has not converged for" in caplog.text) == warned


@pytest.mark.slow
def test_dartel_flows_carry_imported_classes_there_and_back(dartel, tmp_path):
    grid = Grid((32, 32, 32), np.diag([0.3, 0.3, 0.3, 1]))
    radius = np.linalg.norm(grid.positions() - 4.65, axis=0)
    to_scan = nib.affines.from_matvec(Rotation.from_rotvec([0, 0, np.radians(20)]).as_matrix(), (5, 0, 0))
    for name, size in (("a", 2.2), ("b", 3.0)):
        imported = nib.Nifti1Image(np.float32(1 / (1 + np.exp((radius - size) / 0.15))), grid.affine)
        imported.set_qform(to_scan @ grid.affine, "aligned", update_affine=False)
        nib.save(imported, tmp_path / f"rc1{name}.nii")
    classes = [["rc1a.nii", "rc1b.nii"]]
    outputs = dartel("warp", images=classes)
    flows = outputs["files"]
    assert len(outputs["template"]) == 7

    plain = dartel("crt_warped", flowfields=flows, images=classes, jactransf=0)["files"]
    modulated = dartel("crt_warped", flowfields=flows, images=classes, jactransf=1)["files"]
    difference_before = np.ptp([image(tmp_path / path).sum() for path in classes[0]])
    difference_after = np.ptp([image(path).sum() for path in plain])
    assert difference_after < difference_before / 4
    assert image(modulated[0]).sum() == pytest.approx(image(tmp_path / "rc1a.nii").sum(), rel=0.02)

    small, large = (image(path)[radius < 2].mean() for path in dartel("jacdet", flowfields=flows)["files"])
    assert large / small == pytest.approx((3 / 2.2) ** 3, rel=0.3)

    back = dartel("crt_iwarped", flowfields=flows[0], images=plain[0])["files"][0]
    assert np.abs(image(back) - image(tmp_path / "rc1a.nii")).mean() < 0.005

    templates = outputs["template"][2::2]
    stages = [{"its": 2, "rparam": [1, 0.5, 1e-6], "K": 3, "template": path} for path in templates]
    again = dartel("warp1", images=[["rc1a.nii"]], settings={"param": stages})["files"][0]
    assert np.corrcoef(image(again).ravel(), image(flows[0]).ravel())[0, 1] > 0.9


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        (0, PenaltyWeights(absolute=3, shear=1, dilation=2)),
        (1, PenaltyWeights(absolute=3, membrane=1)),
        (2, PenaltyWeights(absolute=3, bending=1)),
    ],
)
def test_rparam_weighs_the_terms_of_the_chosen_penalty(form, expected):
    stage = StageFields.model_validate({"rparam": [1, 2, 3]}).to_stage(form, slam=16)
    assert stage.weights == expected
    assert stage.blur == 2


@pytest.mark.parametrize(
    ("images", "message"),
    [([["a.nii"]], "at least two animals"), ([["a.nii", "a.nii"], ["a.nii"]], r"have \[2, 1\] files")],
)
def test_too_few_images_are_refused(images, message, dartel, tmp_path):
    nib.save(nib.Nifti1Image(np.ones((4, 4, 4), "f4"), np.eye(4)), tmp_path / "a.nii")
    with pytest.raises(InputError, match=message):
        dartel("warp", images=images)
