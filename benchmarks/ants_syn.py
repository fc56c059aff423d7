"""The peer of the benchmark `pair`: ANTs SyN at its defaults, writing its transforms and the warped image.

usage: ants_syn.py FIXED MOVING FOLDER [FIXED_LABELS MOVING_LABELS]

With labels, it only carries them through the transforms that an earlier run left in FOLDER.
"""

import sys

import ants

fixed, moving, folder, *labels = sys.argv[1:]
if labels:
    fixed_labels, moving_labels = map(ants.image_read, labels)
    transforms = [f"{folder}/1Warp.nii.gz", f"{folder}/0GenericAffine.mat"]
    warped = ants.apply_transforms(fixed_labels, moving_labels, transforms, interpolator="nearestNeighbor")
    ants.image_write(warped, f"{folder}/labels.nii")
else:
    result = ants.registration(ants.image_read(fixed), ants.image_read(moving), "SyN", outprefix=f"{folder}/")
    ants.image_write(result["warpedmovout"], f"{folder}/warped.nii")
