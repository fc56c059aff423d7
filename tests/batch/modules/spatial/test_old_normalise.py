"""The number of cosines that a cutoff gives."""

import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.batch.modules.spatial.old_normalise import EstimationOptions
from rodentspm.images.reading import open_image


def count_cosines(cutoff):
    """For a template of 100 x 160 x 12 header units, in 6 slices."""
    template = open_image(nib.Nifti1Image(np.ones((50, 80, 6), "f4"), np.diag([2, 2, 2, 1])))
    return EstimationOptions.model_construct(cutoff=cutoff).count_cosines(template)


@pytest.mark.parametrize(("cutoff", "expected"), [(None, (7, 7, 6)), (25, (4, 6, 1)), (np.inf, (1, 1, 1))])
def test_each_axis_gets_its_length_over_the_cutoff_and_at_most_its_voxels(cutoff, expected):
    assert count_cosines(cutoff) == expected


def test_a_cutoff_that_takes_too_many_cosines_is_refused_with_one_that_fits():
    with pytest.raises(InputError, match="20 would fit"):
        count_cosines(2)
