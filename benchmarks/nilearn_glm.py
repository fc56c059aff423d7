"""The peer of large_model.py: nilearn's SecondLevelModel, comparing the two halves of a folder's scans.

usage: nilearn_glm.py FOLDER
"""

import sys
from pathlib import Path

import pandas as pd
from nilearn.glm.second_level import SecondLevelModel

folder = Path(sys.argv[1])
scans = sorted(map(str, folder.glob("scan*.nii")))
in_first_half = [float(number < len(scans) // 2) for number in range(len(scans))]
design = pd.DataFrame({"A": in_first_half, "B": [1 - member for member in in_first_half]})
model = SecondLevelModel(mask_img=folder / "everywhere.nii").fit(scans, design_matrix=design)
model.compute_contrast([1, -1], output_type="stat").to_filename(folder / "nilearn_t.nii")
