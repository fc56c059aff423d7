"""Telling a head from an extracted brain when both have an empty background."""

import nibabel as nib
import numpy as np
import pytest

from rodentspm.images.reading import open_image
from rodentspm.images.species import SPECIES
from rodentspm.spatial.inputs.heads import may_be_head
from rodentspm.spatial.inputs.scans import read_scan

VOXEL_SIZE = 0.4  # mm


def ball(radius, dark_shell=None):
    """Make a scan of a ball in an empty background, which may be dark between two radii (mm)."""
    distance = VOXEL_SIZE * np.linalg.norm(np.indices((48, 48, 48)) - 23.5, axis=0)
    values = (distance < radius) * np.random.default_rng(0).normal(100, 2, distance.shape)
    if dark_shell:
        inner, outer = dark_shell
        values[(distance > inner) & (distance < outer)] *= 0.1
    file = open_image(nib.Nifti1Image(values.astype(np.float32), np.diag([*[VOXEL_SIZE] * 3, 1])))
    return read_scan(file, "ball", file.values())


@pytest.mark.parametrize(
    ("radius", "dark_shell", "expected"),
    [
        pytest.param(4.8, None, False, id="a brain's size"),
        pytest.param(8.0, None, False, id="too large, but evenly bright"),
        pytest.param(8.0, (4.8, 5.6), True, id="too large, with a skull"),
    ],
)
def test_only_what_is_large_and_dark_inside_is_a_head(radius, dark_shell, expected):
    scan = ball(radius, dark_shell)
    assert scan.size.stripped
    assert may_be_head(scan, SPECIES["mouse"].brain_volume) is expected
