"""spm.util.tvol and its _seg8.mat, on planted amounts."""

import nibabel as nib
import numpy as np
import pytest
from scipy import io

import rodentspm
from rodentspm import InputError
from rodentspm.spm_files.seg8_file import TissueAmounts, read_seg8, write_seg8


@pytest.fixture
def seg8(tmp_path):
    """A brain class and another class. Each has 64 on the coarse grid, and more in the whole scan."""
    tissues = TissueAmounts(
        image="scan.nii",
        scale=10,
        brain_classes=1,
        volumes=np.array([80.0, 500.0]),
        amounts=np.ones((2, 4, 4, 4)),
        affine=np.eye(4),
    )
    return write_seg8(tmp_path / "scan_seg8.mat", tissues)


def litres(seg8, **fields):
    (step,) = rodentspm.run({"spm": {"util": {"tvol": {"matfiles": seg8, "tmax": 2, **fields}}}})
    return [float(step.outputs[name][0]) for name in ("vol1", "vol2", "vol_sum")]


def test_volumes_are_in_litres_of_header_units(seg8):
    assert litres(seg8) == pytest.approx([80e-6, 500e-6, 580e-6])


def test_a_mask_takes_a_share_of_the_brain_and_the_coarse_amounts_of_the_rest(seg8, tmp_path):
    mask = np.zeros((4, 4, 4), "f4")
    mask[0] = 1
    nib.save(nib.Nifti1Image(mask, np.eye(4)), tmp_path / "mask.nii")
    assert litres(seg8, mask=tmp_path / "mask.nii") == pytest.approx([20e-6, 16e-6, 36e-6])


def test_the_file_has_its_stored_fields_and_reads_back(seg8):
    stored = io.loadmat(seg8, simplify_cells=True)["rodentspm"]
    assert list(stored) == [
        "format_version",
        "image",
        "scale",
        "brain_classes",
        "volumes",
        "amounts",
        "affine",
    ]
    tissues = read_seg8(seg8)
    assert (tissues.image, tissues.scale, tissues.brain_classes) == ("scan.nii", 10, 1)
    assert tissues.volumes.tolist() == [80, 500]
    assert tissues.grid.shape == (4, 4, 4)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"Affine": np.eye(4)}, "Segment the scan again"),
        ({"rodentspm": {"format_version": 2, "amounts": 0}}, "Upgrade"),
    ],
)
def test_a_file_from_spm_or_from_a_later_release_is_refused(variables, message, tmp_path):
    io.savemat(tmp_path / "scan_seg8.mat", variables)
    with pytest.raises(InputError, match=message):
        read_seg8(tmp_path / "scan_seg8.mat")
