"""When a folder of normalised scans is resumed, and when a scan is registered again."""

import shutil

import pytest

import rodentspm
from rodentspm.simulation.mice import MouseSimulator

RESUMED = "m1 is registered already."


def normalise(folder, voxel_size=0.5):
    options = {"species": "mouse", "affine_only": True, "voxel_size": voxel_size}
    (result,) = rodentspm.normalise(folder / "m1.nii", out=folder / "out", **options)
    return result


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first_run")
    MouseSimulator(seed=0, voxel_size=0.5).scan().image.to_filename(folder / "m1.nii")
    return normalise(folder)


@pytest.fixture
def moved(first_run, tmp_path, caplog):
    """A copy of the first run's scan and results in another folder."""
    caplog.set_level("INFO", "rodentspm")
    return shutil.copytree(first_run.image_path.parents[1], tmp_path / "moved")


def test_a_moved_folder_is_resumed_with_its_scores(first_run, moved, caplog):
    assert normalise(moved).quality == first_run.quality
    assert RESUMED in caplog.text


def test_another_setting_registers_the_scan_again(moved, caplog):
    assert normalise(moved, voxel_size=0.6).image.header.get_zooms() == pytest.approx((0.6,) * 3)
    assert RESUMED not in caplog.text


@pytest.mark.parametrize("share_left", [0, 0.5])
def test_a_deformation_that_was_cut_short_is_made_again(share_left, first_run, moved, caplog):
    path = moved / "out/y_m1.nii"
    content = path.read_bytes()
    path.write_bytes(content[: int(share_left * len(content))])
    assert normalise(moved).quality == first_run.quality
    assert "cannot be read, and is made again" in caplog.text
    assert RESUMED not in caplog.text
