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


def write_study(work: Path, count: int) -> Path:
    random, affine = np.random.default_rng(0), np.diag([0.1, 0.1, 0.1, 1])
    scans = [f"scan{number:04}.nii" for number in range(count)]
    for scan in scans:
        noise = ndimage.gaussian_filter(random.standard_normal((100, 100, 100), np.float32), 1.5, mode="wrap")
        nib.save(nib.Nifti1Image(10 + noise, affine), work / scan)
    nib.save(nib.Nifti1Image(np.ones((100, 100, 100), np.uint8), affine), work / "everywhere.nii")
    groups = {"scans1": scans[: count // 2], "scans2": scans[count // 2 :], "variance": 0}
    model = {"spmmat": "stats/SPM.mat"}
    steps = {
        "factorial_design": {"dir": "stats", "des": {"t2": groups}},
        "fmri_est": model,
        "con": {**model, "consess": [{"tcon": {"name": "A > B", "weights": [1, -1]}}]},
        "results": {**model, "conspec": {"contrasts": 1, "threshdesc": "none", "thresh": 0.001}},
    }
    (work / "job.json").write_text(json.dumps([{"spm": {"stats": {name: steps[name]}}} for name in steps]))
    return work / "job.json"


def large_model(bench: Bench) -> Iterator[Row]:
    work = bench.folder()
    ours = bench.ours("run", write_study(work, 200), "--scale", 1)
    peer = measure(sys.executable, Path(__file__).with_name("nilearn_glm.py"), work)
    a, b = (nib.load(work / name).get_fdata() for name in ("stats/spmT_0001.nii", "nilearn_t.nii"))
    yield Row(
        "a batch on 200 scans of a million voxels",
        ours,
        f"t within {np.abs(a - b).max():.3f}",
        "nilearn's SecondLevelModel",
        peer,
    )
