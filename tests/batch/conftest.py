import runpy
import shutil
from pathlib import Path

import pytest

ANSWERS = Path(__file__).parents[1] / "spm_answers"


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """The seeded images that SPM's recorded batches read."""
    folder = tmp_path_factory.mktemp("spm") / "data"
    runpy.run_path(str(ANSWERS / "inputs.py"))["write_inputs"](folder)
    return folder


@pytest.fixture
def case(data, tmp_path):
    """Copy one of SPM's recorded cases beside its images, and give its job.m."""
    shutil.copytree(data, tmp_path / "data")
    return lambda name: shutil.copytree(ANSWERS / name, tmp_path / name) / "job.m"


@pytest.fixture
def scans(data):
    """The ten maps, of which the fourth to the eighth have an effect around (1.4, -1.0, 0.4)."""
    return [data / f"jac{number:02}.nii" for number in range(1, 11)]


@pytest.fixture
def model(tmp_path):
    """Build a batch that specifies and estimates a model in `stats`, then has any further stats steps."""

    def build(design, *steps, **fields):
        spmmat = {"spmmat": {"step": 1, "output": "spmmat"}}
        modules = [
            {"factorial_design": {"dir": tmp_path / "stats", "des": design, **fields}},
            {"fmri_est": spmmat},
            *({name: {**spmmat, **content}} for name, content in steps),
        ]
        return [{"spm": {"stats": module}} for module in modules]

    return build
