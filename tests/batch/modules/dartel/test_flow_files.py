"""u_ files, and the positions to which a flow leads."""

import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.batch.modules.dartel.flow_files import Flow
from rodentspm.images.grid import Grid

GRID = Grid((6, 7, 8), np.diag([0.5, 0.5, 0.5, 1]))
TO_SCAN = nib.affines.from_matvec(5 * np.eye(3), (1, 2, 3))  # a scan with x10 headers
VOXELS = np.indices(GRID.shape)


def as_field(vector):
    return np.reshape(vector, (3, 1, 1, 1))


def test_a_flow_survives_its_file(tmp_path):
    velocity = np.random.default_rng(0).standard_normal((3, *GRID.shape), np.float32)
    path = Flow(velocity, GRID, TO_SCAN).save(tmp_path / "u_a.nii")
    flow = Flow.load(f"{path},1")
    np.testing.assert_array_equal(flow.velocity, velocity)
    np.testing.assert_allclose(flow.grid.affine, GRID.affine)
    np.testing.assert_allclose(flow.to_scan, TO_SCAN)
    assert flow.zoom == pytest.approx(10)


@pytest.mark.parametrize("squarings", [0, 4])
def test_a_uniform_velocity_is_a_shift_up_to_the_very_faces(squarings):
    shift = as_field([1.5, 0, -0.5])
    flow = Flow(np.float32(shift * np.ones(GRID.shape)), GRID, TO_SCAN)
    np.testing.assert_allclose(flow.forward(squarings).positions, 0.5 * (VOXELS + shift), atol=1e-4)
    in_scan = 5 * (VOXELS - shift) + as_field([1, 2, 3])
    np.testing.assert_allclose(flow.backward(squarings).positions, in_scan, atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "value", "message"),
    [
        ((4, 4, 4), 0, "has the shape"),
        ((4, 4, 4, 1, 3), 50, "not a y_ file"),
        ((4, 4, 4, 1, 3), np.nan, "NaN"),
    ],
)
def test_other_images_are_refused(shape, value, message, tmp_path):
    nib.save(nib.Nifti1Image(np.full(shape, value, "f4"), np.eye(4)), tmp_path / "u_a.nii")
    with pytest.raises(InputError, match=message):
        Flow.load(str(tmp_path / "u_a.nii"))
