"""When a scan is labelled again, and when its stored labels are kept."""

import logging

import nibabel as nib
import pytest

import rodentspm
from rodentspm.labelling.labeller import Labeller
from rodentspm.simulation.mice import MouseSimulator


class LabelledAgainError(Exception):
    pass


@pytest.mark.slow
def test_stored_labels_are_kept_only_if_they_are_whole_and_of_the_same_settings(
    tmp_path, monkeypatch, caplog
):
    nib.save(MouseSimulator(seed=0, voxel_size=0.4).scan().image, tmp_path / "m.nii")

    def label(regions):
        return rodentspm.label(
            tmp_path / "m.nii", atlas="allen-mouse", regions=regions, out=tmp_path / "out"
        )[0]

    def stop(*arguments):
        raise LabelledAgainError

    first = label(["CP"])
    assert repr(first).startswith("<Labelled labels_m.nii: outline Dice 0.9")
    monkeypatch.setattr(Labeller, "_label_and_save", stop)
    with caplog.at_level(logging.INFO, "rodentspm"):
        assert label(["CP"]) == first
    assert "m is labelled already." in caplog.text

    with pytest.raises(LabelledAgainError):
        label(["TH"])
    first.paths["sides"].unlink()
    with pytest.raises(LabelledAgainError):
        label(["CP"])
