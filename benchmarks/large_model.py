"""A batch that fits 200 scans of a million voxels, beside nilearn's SecondLevelModel: time and peak memory.

Both give a t map. The batch also estimates the smoothness, and writes a results table.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
from bench import Bench, Row
from processes import measure
from scipy import ndimage

SCANS = 200  # in two equal groups
SHAPE = (100, 100, 100)  # a million voxels
AFFINE = np.diag([0.1, 0.1, 0.1, 1])  # voxels of 0.1 mm
NOISE_SIGMA_VOXELS = 1.5  # an FWHM of 3.5 voxels, as smooth as smoothed scans
MEAN_LEVEL = 10  # far above the noise, so that every value is positive


def write_scans(folder: Path) -> list[str]:
    """Write the scans of smooth noise and the peer's mask of all voxels, and return the scans' names."""
    random = np.random.default_rng(0)
    names = [f"scan{number:04}.nii" for number in range(SCANS)]
    for name in names:
        white = random.standard_normal(SHAPE, np.float32)
        noise = ndimage.gaussian_filter(white, NOISE_SIGMA_VOXELS, mode="wrap")
        nib.save(nib.Nifti1Image(MEAN_LEVEL + noise, AFFINE), folder / name)
    nib.save(nib.Nifti1Image(np.ones(SHAPE, np.uint8), AFFINE), folder / "everywhere.nii")
    return names


def write_batch(folder: Path, scans: list[str]) -> Path:
    """Write a batch that compares the first half of the scans with the second, and return its path."""
    half = len(scans) // 2
    groups = {"scans1": scans[:half], "scans2": scans[half:], "variance": 0}
    spmmat = "stats/SPM.mat"
    steps = [
        {"factorial_design": {"dir": "stats", "des": {"t2": groups}}},
        {"fmri_est": {"spmmat": spmmat}},
        {"con": {"spmmat": spmmat, "consess": [{"tcon": {"name": "A > B", "weights": [1, -1]}}]}},
        {"results": {"spmmat": spmmat, "conspec": {"contrasts": 1, "threshdesc": "none", "thresh": 0.001}}},
    ]
    path = folder / "job.json"
    path.write_text(json.dumps([{"spm": {"stats": step}} for step in steps]))
    return path


def large_model(bench: Bench) -> Iterator[Row]:
    """Fit the model with both tools, and compare their t maps."""
    folder = bench.folder()
    batch = write_batch(folder, write_scans(folder))
    cost = bench.run_rodentspm("run", batch, "--scale", 1)
    peer_cost = measure(sys.executable, Path(__file__).with_name("nilearn_glm.py"), folder)
    t_map = nib.load(folder / "stats/spmT_0001.nii").get_fdata()
    peer_t_map = nib.load(folder / "nilearn_t.nii").get_fdata()
    yield Row(
        f"a batch on {SCANS} scans of a million voxels",
        cost,
        f"t within {np.abs(t_map - peer_t_map).max():.3f}",
        "nilearn's SecondLevelModel",
        peer_cost,
    )
