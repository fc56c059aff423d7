import nibabel as nib
import numpy as np
import pytest
from hypothesis import settings
from scipy import ndimage

from rodentspm.cli.main import main
from rodentspm.simulation.mice import MouseSimulator

# The same examples on every run; no deadline, since a first call may compile.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_data_folder(tmp_path_factory):
    """The tests neither see nor touch the user's atlases."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RODENTSPM_HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture(scope="session")
def mouse():
    """One simulated scan, with the true position of each of its voxels."""
    return MouseSimulator(seed=1, voxel_size=0.2).scan()


@pytest.fixture(scope="session")
def head():
    """One simulated whole head under a surface coil, with its true tissues."""
    return MouseSimulator(seed=2, voxel_size=0.2).head()


@pytest.fixture
def command(capsys):
    """Run the command in this process: its exit code, standard output and standard error."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def small_study(tmp_path):
    """Ten images on one grid around (-2.5, 0.5, -3.5), the left caudoputamen, where 'ko' is 30% brighter."""
    random = np.random.default_rng(0)
    affine = nib.affines.from_matvec(0.2 * np.eye(3), (-4.5, -1.5, -5.1))
    blob = np.exp(-np.square(np.indices((21, 21, 17)).T - (10, 10, 8)).sum(-1).T / 10)
    lines = ["image,group,weight,sex,animal"]
    for number in range(10):
        noise = ndimage.gaussian_filter(random.standard_normal(blob.shape), 1.5, mode="wrap")
        values = random.uniform(50, 200) * (1 + 0.2 * noise + 0.3 * blob * (number % 2))
        nib.save(nib.Nifti1Image(values.astype("f4"), affine), tmp_path / f"s{number}.nii")
        group, sex = ("wt", "ko")[number % 2], "FM"[number % 3 == 0]
        lines.append(f"s{number}.nii,{group},{random.uniform(20, 30):.1f},{sex},{number // 2:03}")
    (tmp_path / "subjects.csv").write_text("\n".join(lines) + "\n")
    return tmp_path / "subjects.csv"
