"""How well the bundled atlas's regions land on structures that were labelled in real scans."""

import argparse

import nibabel as nib
import numpy as np
from nilearn.image import resample_to_img

import rodentspm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mouse", nargs=2, metavar=("SCAN", "LABELS"), action="append", required=True)
parser.add_argument("--regions", nargs="+", metavar="ACRONYM=ID,ID", required=True)
arguments = parser.parse_args()

atlas, regions = rodentspm.load_atlas(), dict(region.split("=") for region in arguments.regions)
scores = {acronym: [] for acronym in regions}
for scan, labels in arguments.mouse:
    warped = rodentspm.register(scan, species="mouse").resample_labels(nib.load(labels))
    for acronym, ids in regions.items():
        drawn = np.isin(np.rint(warped.get_fdata()), [int(number) for number in ids.split(",")])
        named = resample_to_img(atlas.mask(acronym), warped, "nearest").get_fdata() > 0
        scores[acronym].append(2 * (drawn & named).sum() / (drawn.sum() + named.sum()))
for acronym, values in {**scores, "mean": np.mean(list(scores.values()), axis=0)}.items():
    print(f"{acronym:6} Dice {np.mean(values):.3f} ({min(values):.3f} to {max(values):.3f})")
