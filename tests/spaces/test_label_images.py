import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from rodentspm import InputError
from rodentspm.images.grid import Grid, scaling
from rodentspm.images.reading import open_image
from rodentspm.images.volume import Volume
from rodentspm.spaces.label_images import distinct_ids, label_indices, read_labels, sizes_and_centres

LABELS = np.random.default_rng(0).choice([3, 70, 900], (5, 6, 7))
LARGE = 614454277


def float_image(value):
    return open_image(nib.Nifti1Image(np.full((2, 2, 2), value, "f4"), np.eye(4)))


def test_numbering_can_be_undone_and_always_counts_the_background():
    ids = distinct_ids(LABELS)
    assert ids.tolist() == [0, 3, 70, 900]
    np.testing.assert_array_equal(ids[label_indices(LABELS, ids)], LABELS)


def test_sizes_and_centres_are_scipys():
    ids = distinct_ids(LABELS)
    sizes, centres = sizes_and_centres(Volume(LABELS, Grid(LABELS.shape, scaling(0.5))), ids)
    np.testing.assert_array_equal(sizes, np.bincount(LABELS.ravel())[ids])
    assert np.isnan(centres[0]).all()
    np.testing.assert_allclose(2 * centres[1:], ndimage.center_of_mass(LABELS > 0, LABELS, ids[1:]))


def test_an_id_that_float32_rounded_is_restored_unless_two_fit():
    assert (read_labels(float_image(LARGE), [7, LARGE]).data == LARGE).all()
    with pytest.raises(InputError, match="has made one value of the ids"):
        read_labels(float_image(LARGE), [LARGE, LARGE + 1])


@pytest.mark.parametrize(
    ("value", "fault"), [(1.5, "not whole"), (-1, "not whole"), (np.inf, "not whole"), (np.nan, "no labels")]
)
def test_what_is_no_label_image_is_refused(value, fault):
    with pytest.raises(InputError, match=fault):
        read_labels(float_image(value))
