"""A batch that fits 200 scans of a million voxels, beside nilearn's SecondLevelModel: time and peak memory.

Both give a t map. The batch also estimates the smoothness, and writes a results table.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from processes import RODENTSPM, measure
from scipy import ndimage


def write_study(work: Path, count: int, variance: int) -> Path:
    random, affine = np.random.default_rng(0), np.diag([0.1, 0.1, 0.1, 1])
    scans = [f"scan{number:04}.nii" for number in range(count)]
    for scan in scans:
        noise = ndimage.gaussian_filter(random.standard_normal((100, 100, 100), np.float32), 1.5, mode="wrap")
        nib.save(nib.Nifti1Image(10 + noise, affine), work / scan)
    nib.save(nib.Nifti1Image(np.ones((100, 100, 100), np.uint8), affine), work / "everywhere.nii")
    groups = {"scans1": scans[: count // 2], "scans2": scans[count // 2 :], "variance": variance}
    model = {"spmmat": "stats/SPM.mat"}
    steps = {
        "factorial_design": {"dir": "stats", "des": {"t2": groups}},
        "fmri_est": model,
        "con": {**model, "consess": [{"tcon": {"name": "A > B", "weights": [1, -1]}}]},
        "results": {**model, "conspec": {"contrasts": 1, "threshdesc": "none", "thresh": 0.001}},
    }
    (work / "job.json").write_text(json.dumps([{"spm": {"stats": {name: steps[name]}}} for name in steps]))
    return work / "job.json"


def main(work: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=200)
    parser.add_argument("--unequal", action="store_true", help="estimate a variance for each group too")
    arguments = parser.parse_args()
    ours = measure(*RODENTSPM, "run", write_study(work, arguments.scans, arguments.unequal), "--scale", 1)
    peer = measure(sys.executable, Path(__file__).with_name("nilearn_glm.py"), work)
    maps = [nib.load(work / name).get_fdata() for name in ("stats/spmT_0001.nii", "nilearn_t.nii")]
    print(f"rodentspm run            {ours.seconds:6.1f} s {ours.megabytes:5.0f} MB")
    print(f"nilearn SecondLevelModel {peer.seconds:6.1f} s {peer.megabytes:5.0f} MB")
    print(
        f"ratio                    {ours.seconds / peer.seconds:6.2f}   "
        f"{ours.megabytes / peer.megabytes:5.2f}"
    )
    print(f"The t maps differ by at most {np.abs(maps[0] - maps[1]).max():.3f}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
