"""The peer of segmentation.py: N4, SyN from the template to the scan, then Atropos with the warped priors."""

import sys
from pathlib import Path

import ants

scan, folder, out = ants.image_read(sys.argv[1]), Path(sys.argv[2]), Path(sys.argv[3])
corrected = ants.n4_bias_field_correction(scan)
found = ants.registration(corrected, ants.image_read(str(folder / "template.nii.gz")), "SyN")
mask, *priors = (
    ants.apply_transforms(corrected, ants.image_read(str(folder / f"{name}.nii.gz")), found["fwdtransforms"])
    for name in ("mask", "grey", "white", "csf")
)
classes = ants.atropos(corrected, mask > 0.5, priors, "[0.2,1x1x1]", "[5,0]", priorweight=0.25)
ants.image_write(classes["probabilityimages"][0], str(out / "ants_grey.nii"))
