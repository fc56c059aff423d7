"""Taking a 4D file apart, and joining volumes."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.images.reading import open_volumes

AFFINE = np.diag([-0.25, 0.25, 0.5, 1])
STORED = np.random.default_rng(0).integers(-3000, 3000, (4, 5, 6, 3), np.int16)


def save(path, values, affine=AFFINE, slope=1):
    image = nib.Nifti1Image(values, affine)
    image.header.set_slope_inter(slope, 0)
    nib.save(image, path)
    return path.name


def test_a_scaled_series_comes_apart_and_together_exactly(run, tmp_path):
    save(tmp_path / "pet.nii", STORED, slope=0.125)
    (merged,) = run(
        ("spm.util.split", {"vol": "pet.nii,1", "outdir": "frames"}),
        ("spm.util.cat", {"vols": {"step": 1, "output": "splitfiles"}, "name": "joined", "RT": 2.5}),
    )["mergedfile"]
    second = nib.load(tmp_path / "frames/pet_00002.nii")
    assert second.get_data_dtype() == np.int16
    np.testing.assert_array_equal(second.get_fdata(), STORED[..., 1] / 8)
    joined = nib.load(merged)
    assert Path(merged) == tmp_path / "frames/joined.nii"
    np.testing.assert_array_equal(joined.get_fdata(), STORED / 8)
    np.testing.assert_array_equal(joined.affine, AFFINE)
    assert (joined.header.get_zooms()[3], joined.header.get_xyzt_units()) == (2.5, ("mm", "sec"))


def test_volumes_with_scale_factors_of_their_own_keep_their_values(run, tmp_path):
    vols = [save(tmp_path / f"{slope}.nii", STORED[..., 0], slope=slope) for slope in (1, 0.001)]
    (merged,) = run(("spm.util.cat", {"vols": vols, "name": "out/4D.nii", "dtype": 0}))["mergedfile"]
    assert Path(merged) == tmp_path / "out/4D.nii"
    np.testing.assert_allclose(nib.load(merged).get_fdata(), STORED[..., :1] * [1, 0.001], atol=0.05)


def test_each_volume_keeps_its_position_and_no_earlier_one_lingers(run, tmp_path):
    moved = nib.affines.from_matvec(np.eye(3), [0.5, 0, 0]) @ AFFINE
    vols = [save(tmp_path / "a.nii", STORED[..., 0]), save(tmp_path / "b.nii", STORED[..., 1], moved)]
    run(("spm.util.cat", {"vols": vols}), ("spm.util.split", {"vol": {"step": 1, "output": "mergedfile"}}))
    np.testing.assert_allclose(nib.load(tmp_path / "4D_00002.nii").affine, moved)
    run(("spm.util.cat", {"vols": ["a.nii", "a.nii"]}))
    np.testing.assert_allclose(open_volumes([tmp_path / "4D.nii"])[1].grid.affine, AFFINE)


def test_other_shapes_and_an_inputs_name_are_refused(run, tmp_path):
    vols = [save(tmp_path / "a.nii", STORED[..., 0]), save(tmp_path / "b.nii", STORED[1:, ..., 0])]
    with pytest.raises(InputError, match=r"b\.nii has the shape \(3, 5, 6\)"):
        run(("spm.util.cat", {"vols": vols}))
    with pytest.raises(InputError, match="would be replaced"):
        run(("spm.util.cat", {"vols": "a.nii", "name": "a.nii"}))
