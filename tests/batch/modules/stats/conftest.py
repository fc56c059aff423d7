import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage


@pytest.fixture
def save_scans(tmp_path):
    """Write scans (scans, X, Y, Z) with voxels of 0.4 mm, and give their paths."""

    def save(scans):
        paths = [tmp_path / f"scan{number}.nii" for number in range(len(scans))]
        for path, values in zip(paths, scans, strict=True):
            nib.save(nib.Nifti1Image(np.float32(values), np.diag([0.4, 0.4, 0.4, 1])), path)
        return paths

    return save


@pytest.fixture
def noise():
    """Twelve scans of smooth noise, with a variance of 1."""
    white = np.random.default_rng(0).standard_normal((12, 14, 14, 14))
    smooth = ndimage.gaussian_filter(white, (0, 1.2, 1.2, 1.2), mode="wrap")
    return smooth / smooth.std()
