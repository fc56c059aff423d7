import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume
from rodentspm.reporting.backdrop import Backdrop, Overlay
from rodentspm.reporting.layout import lay_out
from rodentspm.reporting.slices import CORONAL, choose_cuts, slice_figure

GRID = Grid((12, 22, 10), np.diag([0.5, 0.5, 0.5, 1]))
BRAIN = np.pad(np.ones((10, 20, 8), bool), 1)  # from 0.25 to 10.25 mm along y


@pytest.fixture
def backdrop(monkeypatch):
    monkeypatch.setattr("rodentspm.reporting.backdrop._VOXELS_ACROSS", 42)
    return Backdrop(Volume(np.float32(BRAIN), GRID), Volume(BRAIN, GRID))


def test_with_no_map_the_cuts_divide_the_brain_evenly_from_the_front(backdrop):
    assert choose_cuts(None, backdrop, CORONAL, 3) == pytest.approx([7.75, 5.25, 2.75], abs=0.2)


def test_cuts_pass_through_peaks_and_then_blobs_but_not_twice(backdrop):
    values = np.zeros(GRID.shape, "f4")
    values[5, 3, 5] = -4
    cuts = choose_cuts(Overlay(Volume(values, GRID)), backdrop, CORONAL, 2, peaks=[8.0, 8.1, 99.0])
    assert cuts == [8.0, 1.5]


def test_all_views_have_one_scale(backdrop):
    figure, (boxes,) = lay_out([[0, 1, 2]], backdrop, None, "")
    for axis, box in enumerate(boxes):
        inches = np.array([box.width, box.height]) * figure.get_size_inches()
        np.testing.assert_allclose(
            inches / np.delete(backdrop.grid.shape, axis), 3 / max(backdrop.grid.shape)
        )


@pytest.mark.parametrize(("cuts", "message"), [([], "1 to 60 slices"), ([20], "not at 20")])
def test_impossible_cuts_are_refused(backdrop, cuts, message):
    with pytest.raises(InputError, match=message):
        slice_figure(None, backdrop, CORONAL, cuts)
