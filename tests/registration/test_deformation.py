"""The public Deformation, on mappings that have closed forms."""

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, strategies as st
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from rodentspm import Deformation, InputError
from rodentspm.images.grid import Grid
from rodentspm.images.volume import Frame
from rodentspm.images.writing import make_image
from rodentspm.registration.field import PositionField

GRID = Grid((21, 25, 17), from_matvec(0.25 * np.eye(3), (-2.5, -3, -2)))
WIDE = Grid((45, 45, 45), from_matvec(np.diag([-0.25, 0.25, 0.25]), (5.5, -5.5, -5.5)))


def make_deformation(positions, grid, source, target):
    return Deformation(PositionField(positions, grid), source, target)


def frame(name, scale=1.0):
    return Frame(name, name, scale)


def bend(points, amplitude=0.3):
    return (1.1 * points + amplitude * np.sin(points[[1, 2, 0]])).astype("f4")


def positions_of(deformation, folder):
    return np.moveaxis(nib.load(deformation.save(folder / "y.nii")).get_fdata()[:, :, :, 0], -1, 0)


def test_a_y_file_is_in_the_scans_own_header_units_and_reads_back(tmp_path):
    positions = bend(GRID.positions())
    path = make_deformation(positions, GRID, frame("scan", 10.0), frame("mouse")).save(
        tmp_path / "y_scan.nii"
    )
    stored = nib.load(path)
    assert stored.shape == (*GRID.shape, 1, 3)
    np.testing.assert_allclose(stored.get_fdata()[:, :, :, 0, 1], 10 * positions[1], atol=1e-5)

    loaded = Deformation.load(path)
    assert (loaded.source, loaded.target) == ("scan", "mouse")
    ramp = make_image(WIDE.positions()[0], WIDE.scaled(10))
    np.testing.assert_allclose(loaded.resample(ramp).get_fdata(), positions[0], atol=1e-4)


def test_a_y_file_from_spm_is_read():
    positions = bend(GRID.positions())
    loaded = Deformation.load(nib.Nifti1Image(np.moveaxis(positions, 0, -1)[:, :, :, None], GRID.affine))
    np.testing.assert_allclose(
        loaded.resample(make_image(WIDE.positions()[2], WIDE)).dataobj, positions[2], atol=1e-4
    )
    with pytest.raises(InputError, match=r"\(X, Y, Z, 1, 3\)"):
        Deformation.load(make_image(positions[0], GRID))


def test_the_jacobian_is_the_true_volume_ratio():
    deformation = make_deformation(bend(WIDE.positions()), WIDE, frame("scan", 10.0), frame("mouse"))
    expected = 1.1**3 + 0.3**3 * np.cos(WIDE.positions()).prod(axis=0)
    inner = np.s_[1:-1, 1:-1, 1:-1]
    np.testing.assert_allclose(deformation.jacobian().dataobj[inner], expected[inner], atol=2e-3)


def test_composition_applies_the_maps_in_order(tmp_path):
    first = make_deformation(bend(WIDE.positions()), WIDE, frame("a"), frame("b"))
    shift = from_matvec(np.eye(3), (0.6, -0.4, 0.2))
    second = make_deformation(GRID.positions(shift), GRID, frame("b"), frame("c"))
    both = first.then(second)
    assert (both.source, both.target) == ("a", "c")
    np.testing.assert_allclose(positions_of(both, tmp_path), bend(GRID.positions(shift)), atol=5e-3)
    with pytest.raises(InputError, match="to 'c' by one from 'a'"):
        second.then(first)


@pytest.mark.slow
@given(st.integers(0, 1000), st.floats(0, 0.6))
def test_the_inverse_undoes_any_turn_and_bend(tmp_path_factory, seed, amplitude):
    turn = Rotation.random(random_state=seed).as_matrix().astype("f4")
    forward = make_deformation(
        np.tensordot(turn, bend(WIDE.positions(), amplitude), 1), WIDE, frame("a"), frame("b")
    )
    there_and_back = forward.then(forward.inverse(make_image(np.zeros(GRID.shape, "f4"), GRID)))
    assert there_and_back.source == there_and_back.target == "a"
    round_trip = positions_of(there_and_back, tmp_path_factory.getbasetemp())
    assert np.abs(round_trip - GRID.positions()).max() < 0.02 * GRID.spacing


def test_what_the_inverse_cannot_reach_is_filled():
    forward = make_deformation(GRID.positions(), GRID, frame("a"), frame("b"))
    back = forward.inverse(make_image(np.zeros(WIDE.shape, "f4"), WIDE))
    assert back.resample(make_image(np.ones(GRID.shape, "f4"), GRID, "b")).get_fdata().sum() == np.prod(
        GRID.shape
    )


def test_labels_stay_exact_and_an_image_from_the_wrong_space_is_refused():
    deformation = make_deformation(bend(GRID.positions()), GRID, frame("a"), frame("b"))
    labels = np.where(WIDE.positions()[0] > 0, 2**24 + 1, 614454277).astype("i4")
    warped = deformation.resample_labels(make_image(labels, WIDE))
    assert set(np.unique(warped.dataobj)) == {2**24 + 1, 614454277}
    with pytest.raises(InputError, match="is in the space 'b'"):
        deformation.resample(warped)


@pytest.mark.parametrize(("source_scale", "image_scale"), [(1.0, 10), (10.0, 1)])
def test_an_image_with_another_header_scale_is_refused(source_scale, image_scale):
    deformation = make_deformation(bend(GRID.positions()), GRID, frame("a", source_scale), frame("b"))
    image = make_image(np.ones(GRID.shape, "f4"), GRID.scaled(image_scale))
    for use in (deformation.resample, deformation.inverse):
        with pytest.raises(InputError, match=f"same scale .x{source_scale:g}"):
            use(image)
