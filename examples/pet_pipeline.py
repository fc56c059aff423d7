"""A PET study as one batch: coregister to each animal's MRI, normalise by that, smooth, and compare.

usage: python examples/pet_pipeline.py FOLDER

It simulates six mice into FOLDER, of which the treated take up 40% more in the left caudoputamen.
For your own study, change the lists of files.
"""

import logging
import sys
from pathlib import Path

import nibabel as nib
import pandas as pd

import rodentspm
from rodentspm.simulation.mice import MouseSimulator

TREATED, CONTROL = ["t1", "t2", "t3"], ["c1", "c2", "c3"]
ANIMALS = TREATED + CONTROL

model = {"spmmat": "stats/SPM.mat"}
design = {
    "dir": "stats",
    "des": {
        "t2": {
            "scans1": [f"sw{name}_pet.nii" for name in TREATED],
            "scans2": [f"sw{name}_pet.nii" for name in CONTROL],
        }
    },
    "masking": {"tm": {"tmr": {"rthresh": 0.8}}},
    "globalc": {"g_mean": 1},
    "globalm": {"glonorm": 2},
}
animals = [{"vol": f"{name}_mri.nii", "resample": f"{name}_pet.nii"} for name in ANIMALS]
query = {"contrasts": 1, "threshdesc": "none", "thresh": 0.001}
batch = [
    *(
        {"spm": {"spatial": {"coreg": {"estimate": {"ref": one["vol"], "source": one["resample"]}}}}}
        for one in animals
    ),
    {
        "spm": {
            "spatial": {"normalise": {"estwrite": {"subj": animals, "woptions": {"vox": [0.3, 0.3, 0.3]}}}}
        }
    },
    {
        "spm": {
            "spatial": {"smooth": {"data": [f"w{name}_pet.nii" for name in ANIMALS], "fwhm": [0.9, 0.9, 0.9]}}
        }
    },
    {"spm": {"stats": {"factorial_design": design}}},
    {"spm": {"stats": {"fmri_est": model}}},
    {
        "spm": {
            "stats": {
                "con": {**model, "consess": [{"tcon": {"name": "treated > control", "weights": [1, -1]}}]}
            }
        }
    },
    {"spm": {"stats": {"results": {**model, "conspec": query}}}},
]


def main(folder: Path) -> pd.DataFrame:
    folder.mkdir(parents=True, exist_ok=True)
    simulator = MouseSimulator(seed=0, voxel_size=0.3)
    hot = 1 + 0.4 * simulator.region("CP", "left")
    for name in ANIMALS:
        head = simulator.head()
        nib.save(head.image, folder / f"{name}_mri.nii")
        nib.save(simulator.pet(head, hot if name in TREATED else 1), folder / f"{name}_pet.nii")
    return pd.read_csv(rodentspm.run(batch, folder=folder)[-1].outputs["tables"][0], sep="\t")


if __name__ == "__main__":
    logging.basicConfig(level="INFO", format="%(message)s")
    print(main(Path(sys.argv[1]))[["cluster_k", "cluster_q_fdr", "hemisphere", "region"]])
