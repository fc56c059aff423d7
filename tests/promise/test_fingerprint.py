"""A results folder from a release is recognised, so that the same call resumes it and is not refused."""

import json

import nibabel as nib
import numpy as np
import pytest

import rodentspm

# What release 0.1.0 recorded for the study below, with these options.
RECORDED = [
    ({}, "a2b32705cd1b44cab8e885e78c4594f794293387bcf42d35f67df4e8d4911aef"),
    (
        {"formula": "group + sex", "fwhm": (1, 2, 1), "only": {"site": "a"}, "scaling": "ancova"},
        "469adc0cc17fab8f15ecde9c429af33bf22892959dc714a1dec67a88ae55fd60",
    ),
]


@pytest.mark.parametrize(("options", "fingerprint"), RECORDED)
def test_an_analysis_has_the_fingerprint_that_the_release_gave_it(options, fingerprint, tmp_path):
    lines = ["image,group,sex,site"]
    for number in range(8):
        # Whole numbers, which are the same on every computer.
        values = 100 + (np.arange(12**3).reshape(12, 12, 12) * (number + 3)) ** 2 % 53
        nib.save(nib.Nifti1Image(values.astype(np.float32), np.eye(4)), tmp_path / f"m{number}.nii")
        lines.append(f"m{number}.nii,{'AB'[number % 2]},{'FM'[number // 4]},a")
    table = tmp_path / "subjects.csv"
    table.write_text("\n".join(lines))
    rodentspm.analyse(table, ("group", "A", "B"), normalised=True, scale=1, out=tmp_path / "out", **options)
    assert json.loads((tmp_path / "out/analysis.json").read_text())["fingerprint"] == fingerprint
