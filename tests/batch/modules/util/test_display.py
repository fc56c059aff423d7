"""The pictures that stand for SPM's windows."""

import logging
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from PIL import Image

BALL = np.float32(np.square(np.indices((24, 24, 24)) - 11.5).sum(axis=0) < 64)


@pytest.fixture
def save(tmp_path):
    def write(name, values=BALL, shift=0):
        nib.save(nib.Nifti1Image(values, nib.affines.from_matvec(np.eye(3), [shift, 0, 0])), tmp_path / name)
        return name

    return write


def test_a_shifted_image_is_drawn_beside_the_first_ones_outline(run, save):
    (path,) = run(("spm.util.checkreg", {"data": [save("a.nii"), save("b.nii", shift=4)]}))["pictures"]
    pixels = np.asarray(Image.open(path))
    horizontal_slices = np.split(pixels[:, -pixels.shape[1] // 4 :], 2)
    offsets = []
    for panel in horizontal_slices:
        outline = np.nonzero((panel == (255, 140, 0)).all(axis=-1))[1]
        ball = np.nonzero((panel[25:] > 200).all(axis=-1))[1]
        offsets.append((np.median(ball) - outline.mean()) / np.ptp(outline))
    # The animal's right is on the right, and the outline is about 18 voxels wide.
    assert offsets == pytest.approx([0, 4 / 18], abs=0.06)


def test_a_picture_says_where_it_went_and_replaces_no_other(run, save, tmp_path, caplog):
    caplog.set_level(logging.INFO, "rodentspm")
    step = ("spm.util.disp", {"data": save("a.nii")})
    assert run(step) == run(step) == {"pictures": [str(tmp_path / "disp_a.png")]}
    assert str(tmp_path / "disp_a.png") in caplog.text
    save("a.nii", shift=1)
    assert Path(run(step)["pictures"][0]).name == "disp_a_2.png"


@pytest.mark.parametrize("module", ["disp", "checkreg"])
@pytest.mark.parametrize("values", [0 * BALL, np.nan * BALL, 1 + 0 * BALL, -BALL, BALL[:, :, 11:12]])
def test_a_blank_flat_or_thin_image_does_not_stop_the_batch(module, values, run, save):
    data = [save("a.nii", values), save("far.nii", shift=500)]
    assert Path(run((f"spm.util.{module}", {"data": data}))["pictures"][0]).is_file()


def test_printing_is_skipped_with_a_warning(run, on_disk, caplog):
    run(("spm.util.print", {"fname": "page", "fig": {"figname": "Graphics"}, "opts": "png"}))
    assert "print is skipped" in caplog.text and not on_disk()
