"""A PET study as one batch: coregister each PET to the animal's MRI, normalise by the MRI, smooth, compare.

usage: python examples/pet_pipeline.py FOLDER

This example simulates six mice into FOLDER, of which the treated ones take up 40% more tracer in the left
caudoputamen. For your own study, change the lists of animals and files, and leave out the simulation.
"""

import logging
import sys
from pathlib import Path

import nibabel as nib
import pandas as pd

import rodentspm
from rodentspm.simulation.mice import MouseSimulator

TREATED = ["t1", "t2", "t3"]
CONTROL = ["c1", "c2", "c3"]
ANIMALS = TREATED + CONTROL

# Align each animal's PET with its MRI.
coregistrations = [{"ref": f"{name}_mri.nii", "source": f"{name}_pet.nii"} for name in ANIMALS]

# Warp each MRI to the bundled template, and write the PET through that warp. Lengths are in mm.
normalise = {
    "subj": [{"vol": f"{name}_mri.nii", "resample": f"{name}_pet.nii"} for name in ANIMALS],
    "woptions": {"vox": [0.3, 0.3, 0.3]},
}
smooth = {"data": [f"w{name}_pet.nii" for name in ANIMALS], "fwhm": [0.9, 0.9, 0.9]}

# Compare the groups by a two-sample t-test.
groups = {
    "scans1": [f"sw{name}_pet.nii" for name in TREATED],
    "scans2": [f"sw{name}_pet.nii" for name in CONTROL],
}
design = {
    "dir": "stats",
    "des": {"t2": groups},
    "masking": {"tm": {"tmr": {"rthresh": 0.8}}},  # voxels above 80% of each scan's global
    "globalc": {"g_mean": 1},
    "globalm": {"glonorm": 2},  # proportional scaling
}
spmmat = "stats/SPM.mat"
contrast = {"tcon": {"name": "treated > control", "weights": [1, -1]}}
query = {"contrasts": 1, "threshdesc": "none", "thresh": 0.001}

batch: list[dict] = [
    *({"spm": {"spatial": {"coreg": {"estimate": scans}}}} for scans in coregistrations),
    {"spm": {"spatial": {"normalise": {"estwrite": normalise}}}},
    {"spm": {"spatial": {"smooth": smooth}}},
    {"spm": {"stats": {"factorial_design": design}}},
    {"spm": {"stats": {"fmri_est": {"spmmat": spmmat}}}},
    {"spm": {"stats": {"con": {"spmmat": spmmat, "consess": [contrast]}}}},
    {"spm": {"stats": {"results": {"spmmat": spmmat, "conspec": query}}}},
]


def simulate_scans(folder: Path) -> None:
    """Write each animal's MRI and PET into `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    simulator = MouseSimulator(seed=0, voxel_size=0.3)
    treated_uptake = 1 + 0.4 * simulator.region("CP", "left")
    for name in ANIMALS:
        head = simulator.head()
        nib.save(head.image, folder / f"{name}_mri.nii")
        uptake = treated_uptake if name in TREATED else 1
        nib.save(simulator.pet(head, uptake), folder / f"{name}_pet.nii")


def main(folder: Path) -> pd.DataFrame:
    """Simulate the study into `folder`, run the batch there, and return the table of results."""
    simulate_scans(folder)
    steps = rodentspm.run(batch, folder=folder)
    return pd.read_csv(steps[-1].outputs["tables"][0], sep="\t")


if __name__ == "__main__":
    logging.basicConfig(level="INFO", format="%(message)s")
    table = main(Path(sys.argv[1]))
    print(table[["cluster_k", "cluster_q_fdr", "hemisphere", "region"]])
