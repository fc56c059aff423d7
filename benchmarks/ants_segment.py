"""The peer of the benchmark `segment`: N4, SyN from the template to the scan, and Atropos with warped priors.

usage: ants_segment.py SCAN TEMPLATE_FOLDER OUT_FOLDER
"""

import sys
from pathlib import Path

import ants

MRF = "[0.2,1x1x1]"  # Atropos's smoothing factor, and its neighbourhood's radius in voxels
CONVERGENCE = "[5,0]"  # five iterations, with no early stop
PRIOR_WEIGHT = 0.25  # from 0, where the priors only start the fit, to 1

scan_path, template_folder, out = map(Path, sys.argv[1:])
corrected = ants.n4_bias_field_correction(ants.image_read(str(scan_path)))
template = ants.image_read(str(template_folder / "template.nii.gz"))
transforms = ants.registration(corrected, template, "SyN")["fwdtransforms"]


def warp_to_scan(name: str) -> "ants.ANTsImage":
    """Read one of the template's images, and warp it to the scan."""
    return ants.apply_transforms(
        corrected, ants.image_read(str(template_folder / f"{name}.nii.gz")), transforms
    )


mask = warp_to_scan("mask")
priors = [warp_to_scan(name) for name in ("grey", "white", "csf")]
classes = ants.atropos(corrected, mask > 0.5, priors, MRF, CONVERGENCE, priorweight=PRIOR_WEIGHT)
ants.image_write(classes["probabilityimages"][0], str(out / "ants_grey.nii"))
