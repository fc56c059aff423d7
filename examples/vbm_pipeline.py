"""Voxel-based morphometry as one batch: segment, DARTEL, modulate, smooth, and compare two groups.

usage: python examples/vbm_pipeline.py FOLDER

This example simulates eight mouse heads into FOLDER, of which the lesioned ones have lost grey matter in the
left ventral thalamus. Brain volume is a covariate. For your own study, change the lists of animals and files,
and leave out the simulation.
"""

import logging
import sys
from pathlib import Path

import nibabel as nib
import pandas as pd

import rodentspm
from rodentspm.simulation.mice import MouseSimulator

CONTROL = ["c1", "c2", "c3", "c4"]
LESION = ["l1", "l2", "l3", "l4"]
ANIMALS = CONTROL + LESION


def output(step: int, name: str) -> dict[str, object]:
    """Refer to an output of an earlier step, as a dependency does in SPM. Steps count from 1."""
    return {"step": step, "output": name}


# Step 1: segment. Write grey matter in the scan's space, and import grey and white matter for DARTEL.
segment = {
    "channel": {"vols": [f"{name}.nii" for name in ANIMALS]},
    "tissue": [{"native": [1, 1]}, {"native": [0, 1]}],
    "warp": {"vox": 0.3},  # mm
}

# Step 2: measure each animal's brain volume.
volumes = {"matfiles": output(1, "param")}

# Step 3: build the study's template. Two short stages keep this quick. Leave "settings" out for SPM's six.
stages = [
    {"its": 1, "rparam": [2, 1, 1e-6], "K": 1, "slam": 4},
    {"its": 2, "rparam": [1, 0.5, 1e-6], "K": 3, "slam": 1},
]
dartel = {"images": [output(1, "tiss(1).rc"), output(1, "tiss(2).rc")], "settings": {"param": stages}}

# Step 4: warp the grey matter into the atlas's space, modulated and smoothed.
to_atlas = {
    "template": output(3, "template(3)"),  # the last template: the first is the mean before any stage
    "data": {"subjs": {"flowfields": output(3, "files"), "images": [output(1, "tiss(1).c")]}},
    "preserve": 1,
    "vox": 0.3,
}

# Steps 5 to 8: compare the groups by a two-sample t-test.
groups = {
    "scans1": [f"smwc1{name}.nii" for name in CONTROL],
    "scans2": [f"smwc1{name}.nii" for name in LESION],
}
design = {
    "dir": "stats",
    "des": {"t2": groups},
    "cov": {"c": output(2, "vol_sum"), "cname": "brain volume"},
    "masking": {"tm": {"tma": {"athresh": 0.1}}},  # voxels with over 10% grey matter in every animal
}
spmmat = output(5, "spmmat")
contrast = {"tcon": {"name": "control > lesion", "weights": [1, -1]}}
query = {"contrasts": 1, "threshdesc": "none", "thresh": 0.001}

batch: list[dict] = [
    {"spm": {"spatial": {"preproc": segment}}},
    {"spm": {"util": {"tvol": volumes}}},
    {"spm": {"tools": {"dartel": {"warp": dartel}}}},
    {"spm": {"tools": {"dartel": {"mni_norm": to_atlas}}}},
    {"spm": {"stats": {"factorial_design": design}}},
    {"spm": {"stats": {"fmri_est": {"spmmat": spmmat}}}},
    {"spm": {"stats": {"con": {"spmmat": spmmat, "consess": [contrast]}}}},
    {"spm": {"stats": {"results": {"spmmat": spmmat, "conspec": query}}}},
]


def simulate_scans(folder: Path) -> None:
    """Write each animal's head scan into `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    simulator = MouseSimulator(seed=0, voxel_size=0.3)
    lesion_loss = 0.7 * simulator.region("VENT", "left")
    no_loss = 0 * lesion_loss
    for name in ANIMALS:
        head = simulator.head(loss=lesion_loss if name in LESION else no_loss)
        nib.save(head.image, folder / f"{name}.nii")


def main(folder: Path) -> pd.DataFrame:
    """Simulate the study into `folder`, run the batch there, and return the table of results."""
    simulate_scans(folder)
    steps = rodentspm.run(batch, folder=folder)
    return pd.read_csv(steps[-1].outputs["tables"][0], sep="\t")


if __name__ == "__main__":
    logging.basicConfig(level="INFO", format="%(message)s")
    table = main(Path(sys.argv[1]))
    print(table[["cluster_k", "cluster_q_fdr", "hemisphere", "region"]])
