"""preproc, oldseg and tvol, with a lab's own x10 tissue maps."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import rodentspm
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample, sample_at
from rodentspm.spaces.template_set import load_template_set
from rodentspm.spm_files.sn_file import read_sn

TIMES_TEN = np.diag([10, 10, 10, 1])


@pytest.fixture
def folder(head, tmp_path):
    """A head and three tissue maps, all at x10."""
    nib.save(nib.Nifti1Image(head.image.dataobj, TIMES_TEN @ head.image.affine), tmp_path / "m.nii")
    mouse = load_template_set("mouse")
    grid = mouse.tissues["soft"].grid.with_voxel_size(0.2)
    maps = [resample(tissue, grid).data for tissue in mouse.tissues.values()]
    nib.save(nib.Nifti1Image(np.stack(maps, -1), TIMES_TEN @ grid.affine), tmp_path / "tpm.nii")
    nib.save(
        nib.Nifti1Image(np.float32(grid.positions()[0] < 0), TIMES_TEN @ grid.affine), tmp_path / "left.nii"
    )
    return tmp_path


def dice(a, b):
    return 2 * (a & b).sum() / (a.sum() + b.sum())


@pytest.mark.slow
def test_preproc_and_tvol(head, folder):
    tissues = [{"tpm": f"tpm.nii,{n}", "native": [n < 3, 0], "warped": [0, n == 1]} for n in range(1, 7)]
    warp = {"samp": 3, "write": [0, 1], "vox": 2.5, "bb": [[-60, -90, -80], [60, 70, 10]]}
    preproc = {
        "channel": {"vols": "m.nii,1", "biasfwhm": 60, "write": [0, 1]},
        "tissue": tissues,
        "warp": warp,
    }
    volumes = {"matfiles": {"step": 1, "output": "param"}}
    batch = [
        {"spm": {"spatial": {"preproc": preproc}}},
        {"spm": {"util": {"tvol": {**volumes, "outf": "volumes"}}}},
        {"spm": {"util": {"tvol": {**volumes, "mask": "left.nii"}}}},
    ]
    fitted, whole, left = (step.outputs for step in rodentspm.run(batch, folder=folder))
    grey = nib.load(folder / "c1m.nii")
    warped = nib.load(fitted["tiss(1).mwc"][0])
    assert grey.get_data_dtype() == np.uint8
    assert dice(grey.get_fdata() > 0.5, head.tissues["grey"] > 0.5) > 0.9
    assert warped.shape == nib.load(folder / "y_m.nii").shape[:3] == (49, 65, 37)
    np.testing.assert_allclose(warped.affine[0], [-2.5, 0, 0, 60])
    litres = grey.get_fdata().sum() * np.prod(grey.header.get_zooms()) / 1e6
    assert pd.read_csv(folder / "volumes.csv").Volume1[0] == pytest.approx(litres, rel=0.005)
    assert warped.get_fdata().sum() * 2.5**3 / 1e6 == pytest.approx(litres, rel=0.03)
    assert float(left["vol1"][0]) == pytest.approx(float(whole["vol1"][0]) / 2, rel=0.06)


@pytest.mark.slow
def test_old_segment_writes_warps_that_lead_to_the_true_places(head, folder):
    options = {"tpm": [f"tpm.nii,{n}" for n in (1, 2, 3)], "ngaus": [2, 2, 2, 4], "warpco": 25}
    step = {"spm": {"tools": {"oldseg": {"data": "m.nii", "opts": options}}}}
    outputs = rodentspm.run(step, folder=folder)[0].outputs
    grey = head.tissues["grey"] > 0.5
    assert dice(nib.load(outputs["(1).c1"][0]).get_fdata() > 0.5, grey) > 0.88
    forward, inverse = (read_sn(folder / name)[0] for name in ("m_seg_sn.mat", "m_seg_inv_sn.mat"))
    assert np.linalg.norm(inverse.positions(inverse.grid) / 10 - head.truth, axis=0)[grey].mean() < 0.3
    warped = sample_at(open_image(folder / "c1m.nii").volume(), forward.positions(forward.grid))
    assert dice(warped > 0.5, open_image(f"{folder}/tpm.nii,1").values() > 0.5) > 0.88


@pytest.mark.slow
def test_with_no_tissue_maps_the_species_is_inferred_and_the_scale_kept(folder):
    preproc = {"channel": {"vols": "m.nii"}, "tissue": {"warped": [1, 0]}, "warp": {"reg": 4}}
    outputs = rodentspm.run({"spm": {"tools": {"preproc8": preproc}}}, folder=folder)[0].outputs
    warped = open_image(outputs["tiss(1).wc"][0])
    assert (warped.space, warped.grid.spacing) == ("mouse", pytest.approx(2))
