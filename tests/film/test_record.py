"""Resuming and protecting a reconstruction, with a stand-in for the long work."""

import shutil

import pytest

import rodentspm
from rodentspm import InputError
from rodentspm.film.record import VolumeSummary, is_reconstructed, settings_for

OPTIONS = {"pixel_size": 0.05, "spacing": 0.1, "species": "mouse"}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Reconstruct the folder of one of two animals into `out`, and tell whether the work was done."""
    for animal in ("first", "second"):
        (tmp_path / animal).mkdir()
        (tmp_path / animal / "s1.png").write_text(animal)
    calls = []

    def make_volume(source, settings, species, folder):
        calls.append(source)
        folder.mkdir(exist_ok=True)
        (folder / "volume.nii").touch()
        return VolumeSummary("nCi/g", ["A doubt."])

    def reconstruct(animal="first", **options):
        calls.clear()
        stack = rodentspm.reconstruct(tmp_path / animal, out=tmp_path / "out", **OPTIONS | options)
        assert (stack.unit, stack.warnings) == ("nCi/g", ["A doubt."])
        return bool(calls)

    monkeypatch.setattr("rodentspm.film.reconstruct._make_volume", make_volume)
    return reconstruct


def test_the_same_pictures_are_not_stacked_twice_even_if_moved(run, tmp_path, caplog):
    assert run()
    shutil.move(tmp_path / "first", tmp_path / "moved")
    assert not run("moved", curve=None, unwarp=False)
    assert "A doubt." in caplog.text
    assert is_reconstructed(tmp_path / "moved", out=tmp_path / "out", **OPTIONS)


def test_any_change_to_the_same_animal_is_stacked_again(run, tmp_path):
    run()
    assert run(unwarp=True)
    (tmp_path / "first/s1.png").write_text("scanned again")
    assert run(unwarp=True)
    (tmp_path / "first/sections.csv").write_text("file\ns1.png\n")
    assert run(unwarp=True)
    (tmp_path / "out/volume.nii").unlink()
    assert run(unwarp=True)


def test_another_animal_needs_overwrite(run):
    run()
    with pytest.raises(InputError, match=r"other pictures\. Choose another `out`, or give `overwrite=True`"):
        run("second")
    assert run("second", overwrite=True)


def test_tables_and_photographs_beside_the_pictures_are_found(tmp_path):
    (tmp_path / "blockface").mkdir()
    for name in ("standards.tsv", "stack.tif", "stack_sections.csv"):
        (tmp_path / name).touch()
    options = {"pixel_size": 0.05, "spacing": 0.1, "standards": None}
    settings = settings_for(tmp_path, options)
    assert (settings.standards, settings.blockface) == (tmp_path / "standards.tsv", tmp_path / "blockface")
    assert settings_for(tmp_path, options | {"mri": "scan.nii"}).blockface is None
    assert settings_for(tmp_path / "stack.tif", options).table == tmp_path / "stack_sections.csv"
