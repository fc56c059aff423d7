"""spm.spatial.smooth and the cfg_basicio steps."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import rodentspm
from rodentspm import InputError

AFFINE = np.diag([0.2, 0.2, 0.2, 1])


def smooth(**fields):
    return rodentspm.run({"spm": {"spatial": {"smooth": fields}}})[0].outputs["files"]


def point(dtype="f4"):
    values = np.zeros((25, 25, 25), dtype)
    values[12, 12, 12] = 30000
    return values


def test_smoothing_spreads_a_point_by_the_width_asked_for(tmp_path):
    nib.save(nib.Nifti1Image(point(), AFFINE), tmp_path / "a.nii")
    (path,) = smooth(data=f"{tmp_path}/a.nii,1", fwhm=[0.4, 0.8, 0])
    assert path == f"{tmp_path}/sa.nii,1"
    values = nib.load(tmp_path / "sa.nii").get_fdata() / 30000
    squares = (np.indices((25, 25, 25)) - 12) ** 2
    # The Gaussian's variance, and the sixth of a voxel squared that linear interpolation adds.
    expected = [width**2 / (8 * np.log(2)) + 1 / 6 for width in (2, 4)] + [0]
    np.testing.assert_allclose((values * squares).sum(axis=(1, 2, 3)), expected, atol=1e-3)


def test_types_pairs_masks_and_4d_files_are_kept(tmp_path):
    pair = nib.Nifti1Pair(point("i2"), AFFINE)
    pair.header.set_slope_inter(0.5, 0)
    nib.save(pair, tmp_path / "a.img")
    series = np.stack([point(), 2 * point()], -1)
    series[0, 0, 0] = np.nan
    nib.save(nib.Nifti1Image(series, AFFINE), tmp_path / "b.nii")
    first, second = map(nib.load, smooth(data=[tmp_path / "a.img", tmp_path / "b.nii"], fwhm=[0.4] * 3, im=1))
    assert (first.get_data_dtype(), first.dataobj.slope, np.count_nonzero(first.dataobj)) == ("i2", 0.5, 1)
    np.testing.assert_allclose(np.nansum(second.dataobj, axis=(0, 1, 2)), [30000, 60000], rtol=1e-4)
    assert np.isnan(second.get_fdata()).sum() == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "a.hdr",
        "a.img",
        "b.nii",
        "sa.hdr",
        "sa.img",
        "sb.nii",
    ]


def test_a_human_width_warns_and_none_gets_the_rodent_default(tmp_path, mouse, caplog):
    nib.save(mouse.image, tmp_path / "m.nii")
    smooth(data=tmp_path / "m.nii", fwhm=[8, 8, 8])
    assert "[0.6 0.6 0.6] would fit" in caplog.text
    default = smooth(data=tmp_path / "m.nii")
    given = smooth(data=tmp_path / "m.nii", fwhm=[0.6] * 3, prefix="t")
    np.testing.assert_allclose(nib.load(default[0]).dataobj, nib.load(given[0]).dataobj, atol=0.01)


def test_files_are_listed_copied_renamed_and_fed_to_a_model(data, tmp_path):
    def output_of(step, output):
        return {"step": step, "output": output}

    renamed = {"copyto": output_of(2, "dir"), "patrep": {"pattern": r"jac(\d+)", "repl": "m$1"}, "unique": 0}
    batch = [
        {"cfg_basicio": {"cfg_named_dir": {"name": "folders", "dirs": [[data], [tmp_path]]}}},
        {
            "cfg_basicio": {
                "file_dir": {"dir_ops": {"cfg_mkdir": {"parent": output_of(1, "dirs{2}"), "name": "work"}}}
            }
        },
        {
            "cfg_basicio": {
                "file_fplist": {"dir": output_of(1, "dirs{1}"), "filter": r"^jac0.*\.nii$", "rec": "FPList"}
            }
        },
        {"cfg_basicio": {"file_move": {"files": output_of(3, "files"), "action": {"copyren": renamed}}}},
        {"spm": {"spatial": {"smooth": {"data": output_of(4, "files"), "fwhm": [0.5] * 3}}}},
        {"cfg_basicio": {"file_move": {"files": output_of(4, "files"), "action": {"delete": False}}}},
        {
            "spm": {
                "stats": {
                    "factorial_design": {"dir": "stats", "des": {"t1": {"scans": output_of(5, "files")}}}
                }
            }
        },
        {"spm": {"stats": {"fmri_est": {"spmmat": "stats/SPM.mat"}}}},
    ]
    assert len(rodentspm.run(batch, folder=tmp_path, check=True)) == 8 and not list(tmp_path.iterdir())
    steps = rodentspm.run(batch, folder=tmp_path)
    names = [f"sm0{number}.nii" for number in range(1, 10)]
    assert [Path(path).name for path in steps[4].outputs["files"]] == names
    assert sorted(path.name for path in (tmp_path / "work").iterdir()) == names
    mean = np.mean([nib.load(path).dataobj for path in steps[4].outputs["files"]], axis=0)
    np.testing.assert_allclose(nib.load(steps[-1].outputs["beta"][0]).dataobj, mean, atol=1e-6)


def test_a_move_takes_the_header_along_and_replaces_nothing_unasked(tmp_path):
    for name in ("a.img", "a.hdr", "to/a.hdr"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(name)
    move = {"cfg_basicio": {"file_move": {"files": "a.img,1", "action": {"moveto": "to"}}}}
    with pytest.raises(InputError, match="overwrite=True"):
        rodentspm.run(move, folder=tmp_path)
    assert (tmp_path / "a.img").exists()
    rodentspm.run(move, folder=tmp_path, overwrite=True)
    assert {path.parent.name + path.read_text() for path in tmp_path.rglob("a.*")} == {"toa.img", "toa.hdr"}
