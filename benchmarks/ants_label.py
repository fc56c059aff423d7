"""The peer of the benchmark `label`: ANTs SyN at its defaults for each labelled animal, and a majority vote.

usage: ants_label.py SCAN OUT IMAGE LABELS [IMAGE LABELS]...
"""

import sys

import ants
from scipy import stats

scan_path, out, *labelled_animals = sys.argv[1:]
scan = ants.image_read(scan_path)
votes = []
for image, labels in zip(labelled_animals[::2], labelled_animals[1::2], strict=True):
    transforms = ants.registration(scan, ants.image_read(image), "SyN", outprefix=out)["fwdtransforms"]
    warped_labels = ants.apply_transforms(scan, ants.image_read(labels), transforms, "nearestNeighbor")
    votes.append(warped_labels.numpy())
majority = stats.mode(votes).mode
ants.image_write(scan.new_image_like(majority), out)
