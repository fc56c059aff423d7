"""The peer of large_model.py: nilearn's SecondLevelModel on a folder's scans, in two halves."""

import sys
from pathlib import Path

import pandas as pd
from nilearn.glm.second_level import SecondLevelModel

folder = Path(sys.argv[1])
scans = sorted(map(str, folder.glob("scan*.nii")))
first = [float(number < len(scans) // 2) for number in range(len(scans))]
design = pd.DataFrame({"A": first, "B": [1 - member for member in first]})
model = SecondLevelModel(mask_img=folder / "everywhere.nii").fit(scans, design_matrix=design)
model.compute_contrast([1, -1], output_type="stat").to_filename(folder / "nilearn_t.nii")
