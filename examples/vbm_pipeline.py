"""Voxel-based morphometry as one batch: segment, DARTEL, modulate, smooth, and compare beside brain volume.

usage: python examples/vbm_pipeline.py FOLDER

It simulates eight mouse heads into FOLDER, of which the lesioned have lost grey matter in the left
ventral thalamus. For your own study, change the lists of files.
"""

import logging
import sys
from pathlib import Path

import nibabel as nib
import pandas as pd

import rodentspm
from rodentspm.simulation.mice import MouseSimulator

CONTROL, LESION = ["c1", "c2", "c3", "c4"], ["l1", "l2", "l3", "l4"]
ANIMALS = CONTROL + LESION


def output(step: int, name: str) -> dict[str, object]:
    return {"step": step, "output": name}


segment = {
    "channel": {"vols": [f"{name}.nii" for name in ANIMALS]},
    "tissue": [{"native": [1, 1]}, {"native": [0, 1]}],
    "warp": {"vox": 0.3},
}
# Two short stages keep the example quick. Leave "settings" out for SPM's six.
stages = [
    {"its": 1, "rparam": [2, 1, 1e-6], "K": 1, "slam": 4},
    {"its": 2, "rparam": [1, 0.5, 1e-6], "K": 3, "slam": 1},
]
dartel = {"images": [output(1, "tiss(1).rc"), output(1, "tiss(2).rc")], "settings": {"param": stages}}
to_atlas = {
    "template": output(3, "template(3)"),
    "data": {"subjs": {"flowfields": output(3, "files"), "images": [output(1, "tiss(1).c")]}},
    "preserve": 1,
    "vox": 0.3,
}
design = {
    "dir": "stats",
    "des": {
        "t2": {
            "scans1": [f"smwc1{name}.nii" for name in CONTROL],
            "scans2": [f"smwc1{name}.nii" for name in LESION],
        }
    },
    "cov": {"c": output(2, "vol_sum"), "cname": "brain volume"},
    "masking": {"tm": {"tma": {"athresh": 0.1}}},
}
model = {"spmmat": output(5, "spmmat")}
batch = [
    {"spm": {"spatial": {"preproc": segment}}},
    {"spm": {"util": {"tvol": {"matfiles": output(1, "param")}}}},
    {"spm": {"tools": {"dartel": {"warp": dartel}}}},
    {"spm": {"tools": {"dartel": {"mni_norm": to_atlas}}}},
    {"spm": {"stats": {"factorial_design": design}}},
    {"spm": {"stats": {"fmri_est": model}}},
    {
        "spm": {
            "stats": {
                "con": {**model, "consess": [{"tcon": {"name": "control > lesion", "weights": [1, -1]}}]}
            }
        }
    },
    {
        "spm": {
            "stats": {
                "results": {**model, "conspec": {"contrasts": 1, "threshdesc": "none", "thresh": 0.001}}
            }
        }
    },
]


def main(folder: Path) -> pd.DataFrame:
    folder.mkdir(parents=True, exist_ok=True)
    simulator = MouseSimulator(seed=0, voxel_size=0.3)
    loss = 0.7 * simulator.region("VENT", "left")
    for name in ANIMALS:
        nib.save(simulator.head(loss=loss * (name in LESION)).image, folder / f"{name}.nii")
    return pd.read_csv(rodentspm.run(batch, folder=folder)[-1].outputs["tables"][0], sep="\t")


if __name__ == "__main__":
    logging.basicConfig(level="INFO", format="%(message)s")
    print(main(Path(sys.argv[1]))[["cluster_k", "cluster_q_fdr", "hemisphere", "region"]])
