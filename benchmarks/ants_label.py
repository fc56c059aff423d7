"""The peer: ANTs SyN at its defaults for each labelled animal, and a majority vote.

usage: ants_label.py SCAN OUT IMAGE LABELS [IMAGE LABELS]...
"""

import sys

import ants
from scipy import stats

scan, out, *known = sys.argv[1:]
fixed, votes = ants.image_read(scan), []
for image, labels in zip(known[::2], known[1::2], strict=True):
    transforms = ants.registration(fixed, ants.image_read(image), "SyN", outprefix=out)["fwdtransforms"]
    votes.append(ants.apply_transforms(fixed, ants.image_read(labels), transforms, "nearestNeighbor").numpy())
ants.image_write(fixed.new_image_like(stats.mode(votes).mode), out)
