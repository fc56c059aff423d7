import nibabel as nib
import numpy as np
import pytest


class Study:
    """A folder with small images of one value each, and the function `times` for scripts to call."""

    def __init__(self, folder):
        self.folder = folder
        self.write(
            "times.m",
            """function batch = times(scan, factor, output)
            batch{1}.spm.util.imcalc = struct('input', {cellstr(scan)}, 'output', output);
            batch{1}.spm.util.imcalc.expression = sprintf('i1 * %g', factor);
            batch{1}.spm.util.imcalc.options.dtype = 16;""",
        )

    def write(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(text)
        return self.folder / name

    def image(self, name, value):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        nib.save(
            nib.Nifti1Image(np.full((4, 4, 4), value, "f4"), np.diag([3.0, 3, 3, 1])), self.folder / name
        )

    def value(self, name):
        return nib.load(self.folder / name).get_fdata().mean()

    def contents(self):
        return {path: path.is_file() and path.read_bytes() for path in self.folder.rglob("*")}


@pytest.fixture
def study(tmp_path):
    study = Study(tmp_path)
    study.image("m1/pet.nii", 1)
    study.image("m2/pet.nii", 10)
    return study
