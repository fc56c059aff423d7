import nibabel as nib
import numpy as np
import pytest

from rodentspm.images.reading import open_image
from rodentspm.spm_files.specification import Specification
from rodentspm.stats.design.matrix import Design


@pytest.fixture
def save_volume(tmp_path):
    """Write values (X, Y, Z) with voxels of 2 header units, and open the file."""

    def save(name, values):
        nib.save(nib.Nifti1Image(values, np.diag([2.0, 2, 2, 1])), tmp_path / f"{name}.nii")
        return open_image(tmp_path / f"{name}.nii")

    return save


@pytest.fixture
def specification(save_volume):
    """Two groups of four scans of integers from 80 to 119, with unequal variance and a constant."""
    scans = np.random.default_rng(0).integers(80, 120, (8, 5, 4, 3), dtype="i2")
    groups = np.repeat(np.eye(2), 4, axis=0)
    design = Design(
        matrix=np.c_[groups, np.ones(8)],
        columns=("ko", "wt", "mean"),
        roles=("condition", "condition", "block"),
        components=tuple(map(np.diag, groups.T)),
    )
    return Specification(
        title="Two-sample t-test",
        design=design,
        files=[save_volume(f"scan{number}", scan) for number, scan in enumerate(scans)],
        levels=np.repeat([[1], [2]], 4, axis=0),
        globals=None,
        factors=np.full(8, 0.5),
        floors=np.full(8, -np.inf),
    )
