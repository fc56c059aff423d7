"""Applying a flow field that is a shift of two voxels."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import rodentspm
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


def then_name(module, fields, output, first=()):
    """A batch with a DARTEL step, and a last step that takes one of its outputs."""
    dependency = {"step": len(first) + 1, "output": output}
    return [
        *first,
        {"spm": {"tools": {"dartel": {module: fields}}}},
        {"cfg_basicio": {"cfg_named_file": {"name": "taken", "files": [dependency]}}},
    ]


FLOWS = ["u_a.nii", "u_b.nii"]
LISTS = {"flowfields": FLOWS, "images": [["c1a.nii", "c1b.nii"], ["c2a.nii", "c2b.nii"]]}
BY_ANIMAL = [{"flowfield": f"u_{name}.nii", "images": [f"c1{name}.nii", f"c2{name}.nii"]} for name in "ab"]
MAPS = {"flowfields": FLOWS, "images": ["c1a.nii", "c2a.nii"]}


@pytest.mark.parametrize(
    ("module", "fields", "output", "expected"),
    [
        ("crt_warped", LISTS, "files(2,:)", ["wc1b.nii", "wc2b.nii"]),
        ("crt_iwarped", MAPS, "files(:,2)", ["wc2a_u_a.nii", "wc2a_u_b.nii"]),
        ("crt_iwarped", MAPS, "files(2,:)", ["wc1a_u_b.nii", "wc2a_u_b.nii"]),
        ("mni_norm", {"data": {"subj": BY_ANIMAL}, "fwhm": [0] * 3}, "{2}", ["wc1b.nii", "wc2b.nii"]),
        ("mni_norm", {"data": {"subjs": LISTS}, "fwhm": [0] * 3}, "(:,2)", ["wc2a.nii", "wc2b.nii"]),
        ("mni_norm", {"data": {"subjs": LISTS}, "fwhm": [0] * 3}, "(1,:)", ["wc1a.nii", "wc2a.nii"]),
    ],
)
def test_outputs_are_taken_by_animal_or_by_image(module, fields, output, expected, tmp_path):
    steps = rodentspm.run(then_name(module, fields, output), folder=tmp_path)
    assert names(steps[-1].outputs["files{1}"]) == expected


def test_an_animal_can_be_named_before_the_flows_are_listed(tmp_path):
    listing = {"cfg_basicio": {"file_fplist": {"dir": ".", "filter": "^u_", "rec": "FPList"}}}
    fields = LISTS | {"flowfields": {"step": 1, "output": "files"}}
    steps = rodentspm.run(then_name("crt_warped", fields, "files(2,:)", [listing]), folder=tmp_path)
    assert names(steps[-1].outputs["files{1}"]) == ["wc1b.nii", "wc2b.nii"]
    with pytest.raises(InputError, match=r"no output 'files\(:,3\)'"):
        rodentspm.run(then_name("crt_warped", fields, "files(:,3)", [listing]), folder=tmp_path, check=True)


def test_inverse_warped_images_do_not_replace_each_other(dartel, tmp_path):
    (tmp_path / "other").mkdir()
    nib.save(nib.Nifti1Image(BLOB, GRID.affine), tmp_path / "other/c1a.nii")
    with pytest.raises(InputError, match="2 images would be written as"):
        dartel("crt_iwarped", flowfields="u_a.nii", images=["c1a.nii", "other/c1a.nii"])
