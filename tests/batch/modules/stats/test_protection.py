"""Which work in a folder a batch repeats, refuses to replace, or overwrites."""

import nibabel as nib
import numpy as np
import pytest

import rodentspm
from rodentspm import InputError

POSITIVE = {"tcon": {"name": "positive", "weights": [1]}}
NEGATIVE = {"tcon": {"name": "negative", "weights": [-1]}}
WAY_OUT = r"\. Give `overwrite=True` to replace it, or choose another folder\."


@pytest.fixture
def batch(model, tmp_path):
    """Build a one-sample batch of tiny scans, with some contrasts."""
    scans = [tmp_path / f"scan{number}.nii" for number in range(5)]
    for path, values in zip(scans, np.random.default_rng(0).random((5, 6, 6, 6), "f4"), strict=True):
        nib.save(nib.Nifti1Image(values, np.diag([0.2, 0.2, 0.2, 1])), path)

    def build(*contrasts, scan_count=5):
        return model({"t1": {"scans": scans[:scan_count]}}, ("con", {"consess": list(contrasts)}))

    return build


@pytest.fixture
def table(batch, tmp_path):
    """A table in the folder of a finished analysis, whose one contrast is POSITIVE."""
    rodentspm.run(batch(POSITIVE))
    path = tmp_path / "stats/table_0001_FWE0.05_k0.tsv"
    path.touch()
    return path


def test_the_same_model_with_a_further_contrast_keeps_the_tables(batch, table):
    rodentspm.run(batch(POSITIVE, NEGATIVE))
    assert table.exists()


@pytest.mark.parametrize(
    ("contrasts", "scan_count", "other_work"),
    [
        ([POSITIVE], 4, "of other scans or settings"),
        ([], 5, "with the contrast 'positive', which this batch would not make again"),
        ([NEGATIVE, POSITIVE], 5, "with the contrast 'positive', which this batch would not make again"),
    ],
)
def test_other_work_is_replaced_only_on_request(contrasts, scan_count, other_work, batch, table):
    other_batch = batch(*contrasts, scan_count=scan_count)
    with pytest.raises(InputError, match=f"stats holds a finished analysis {other_work}{WAY_OUT}"):
        rodentspm.run(other_batch)
    assert table.exists()
    rodentspm.run(other_batch, overwrite=True)
    assert not table.exists()


def test_an_spm_mat_that_cannot_be_read_is_protected(batch, tmp_path):
    (tmp_path / "stats").mkdir()
    (tmp_path / "stats/SPM.mat").write_text("damaged")
    with pytest.raises(InputError, match=f"that no batch of rodentspm made{WAY_OUT}"):
        rodentspm.run(batch())


def test_a_mask_of_the_users_is_protected(batch, tmp_path):
    (tmp_path / "stats").mkdir()
    nib.save(nib.Nifti1Image(np.ones((2, 2, 2), "u1"), np.eye(4)), tmp_path / "stats/mask.nii")
    with pytest.raises(InputError, match=rf"a mask\.nii that the analysis would replace{WAY_OUT}"):
        rodentspm.run(batch())


def test_a_model_that_was_never_estimated_is_not_protected(batch):
    rodentspm.run(batch()[:1])
    assert rodentspm.run(batch(POSITIVE, scan_count=4))[-1].outputs["con"]
