import nibabel as nib
import numpy as np
import pytest

from rodentspm.stats.design.matrix import Contrast
from rodentspm.stats.model.maps import MapWriter


@pytest.fixture
def model(fit_scans, make_noise):
    return fit_scans(make_noise(8), np.repeat(np.eye(2), 4, axis=0))


def test_a_models_images_have_spms_names(model, tmp_path):
    paths = MapWriter(tmp_path, model.grid, None).write_model(model)
    assert [path.stem for path in paths] == ["mask", "ResMS", "RPV", "beta_0001", "beta_0002"]
    np.testing.assert_array_equal(nib.load(paths[-1]).get_fdata().ravel(), model.betas[1])


@pytest.mark.parametrize(
    ("stat", "names", "description"),
    [
        ("T", ["con_0003", "spmT_0003"], b"SPM{T_[6.0]} - contrast 3: a > b"),
        ("F", ["ess_0003", "spmF_0003"], b"SPM{F_[1.0,6.0]} - contrast 3: a > b"),
    ],
)
def test_a_statistics_header_has_its_degrees_of_freedom(model, tmp_path, stat, names, description):
    statistic = model.test(Contrast("a > b", np.array([1, -1]), stat))
    paths = MapWriter(tmp_path, model.grid, None).write_statistic(statistic, 3)
    assert [path.stem for path in paths] == names
    assert nib.load(paths[1]).header["descrip"].item() == description
