"""Overlaps and surface distances of shapes whose answers are known."""

import json

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, strategies as st

import rodentspm


def boxes(*corners):
    """Make a label image from boxes, each given as a label and then a range of voxels along each axis."""
    values = np.zeros((24, 24, 24), np.uint32)
    for label, *box in corners:
        values[tuple(slice(*side) for side in box)] = label
    return nib.Nifti1Image(values, np.diag([0.1, 0.2, 0.3, 1]), dtype=np.uint32)


@given(st.integers(1, 9))
def test_two_parallel_sheets_lie_their_distance_apart(steps):
    row = rodentspm.compare_labels(
        boxes((1, (2, 9), (3, 4), (2, 9))), boxes((255, (2, 9), (3 + steps, 4 + steps), (2, 9)))
    ).iloc[0]
    assert (row.dice, row.average_surface_distance_mm, row.hausdorff_distance_mm) == pytest.approx(
        (0, 0.2 * steps, 0.2 * steps)
    )


def test_a_cube_around_its_middle_voxel():
    row = rodentspm.compare_labels(
        boxes((1, (4, 7), (4, 7), (4, 7))), boxes((1, (5, 6), (5, 6), (5, 6)))
    ).iloc[0]
    faces = 2 * (0.1 + 0.2 + 0.3)
    edges = 4 * np.sqrt([0.05, 0.1, 0.13]).sum()
    corner = np.sqrt(0.14)
    assert row.average_surface_distance_mm == pytest.approx((faces + edges + 8 * corner + 0.1) / 27)
    assert (row.hausdorff_distance_mm, row.dice, row.false_positive, row.false_negative) == pytest.approx(
        (corner, 2 / 28, 26, 0)
    )


def test_label_images_are_compared_label_by_label(tmp_path, command):
    large = 2**24 + 1
    nib.save(boxes((large, (2, 10), (2, 6), (2, 6)), (3, (15, 17), (2, 4), (2, 4))), tmp_path / "a.nii")
    nib.save(boxes((large, (4, 12), (2, 6), (2, 6)), (2, (15, 17), (2, 4), (2, 4))), tmp_path / "b.nii")
    code, out, messages = command("compare", tmp_path / "a.nii", tmp_path / "b.nii", "--json")
    rows = {row["label"]: row for row in json.loads(out)}
    assert code == 0
    assert "only one" in messages
    assert rows[2]["dice"] == 0
    assert rows[2]["hausdorff_distance_mm"] is None
    assert [
        rows[large][name] for name in ("dice", "false_negative", "hausdorff_distance_mm")
    ] == pytest.approx([0.75, 0.25, 0.2])
