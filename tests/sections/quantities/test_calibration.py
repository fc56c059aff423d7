"""The curve through a film's standards."""

import numpy as np
import pytest
from PIL import Image

from rodentspm import InputError
from rodentspm.sections.quantities.calibration import Calibration, calibration_for, read_standards


@pytest.mark.parametrize("curve", ["cubic", "line"])
def test_a_curve_is_monotone_and_exact_where_activity_follows_density(curve):
    grey = np.array([200.0, 150, 90, 40])
    calibration = Calibration("", grey, 500 * np.log10(200 / grey), "", curve)
    np.testing.assert_allclose(
        calibration(np.array([120, 20, 230])), [500 * np.log10(200 / 120), 500, 0], rtol=1e-5
    )
    assert calibration.beyond(np.array([120, 20, 10, 230])) == (1, 2)


def test_where_activity_is_lighter_the_curve_follows_the_grey_level():
    calibration = Calibration("", np.array([10.0, 110, 210]), np.array([0.0, 50, 100]), "", "cubic")
    np.testing.assert_allclose(calibration(np.array([0, 60, 250])), [0, 25, 120], rtol=1e-6)


def test_a_large_picture_is_looked_up_with_the_same_result():
    calibration = Calibration("", np.array([200.0, 120, 40]), np.array([0.0, 100, 500]), "", "cubic")
    grey = np.random.default_rng(0).integers(0, 256, (300, 300)).astype("u1")
    np.testing.assert_array_equal(calibration(grey), calibration(grey.astype(float)))


def test_each_film_gets_its_own_rows_in_order_of_activity(tmp_path):
    path = tmp_path / "standards.csv"
    path.write_text("film,activity [Bq/g],gray\nF1,9,50\nF12,0,220\nF1,0,200\nF12,7,90\n")
    first, twelfth = calibrations = read_standards(path, "line")
    assert (first.grey.tolist(), first.activity.tolist(), first.unit) == ([200, 50], [0, 9], "Bq/g")
    assert calibration_for("F12_s3.png", "", calibrations) is twelfth
    assert calibration_for("F12_s3.png", "f1", calibrations) is first
    with pytest.raises(InputError, match="not clear which"):
        calibration_for("s3.png", "", calibrations)


def test_patches_in_a_picture_are_matched_in_order_of_darkness(tmp_path):
    strip = np.repeat([60, 180, 120], 30) * np.ones((30, 1))
    Image.fromarray(np.pad(strip, 15, constant_values=230).astype("u1")).save(tmp_path / "standards.png")
    path = tmp_path / "standards.csv"
    path.write_text(
        "activity,picture\n" + "".join(f"{activity},standards.png\n" for activity in (0, 1, 2, 3))
    )
    assert read_standards(path, "cubic")[0].grey.tolist() == [230, 180, 120, 60]

    path.write_text(path.read_text() + "4,standards.png\n")
    with pytest.raises(InputError, match="shows 3 even patches, and the table has 4"):
        read_standards(path, "cubic")
