"""From a series of polariser angles to fibre directions."""

import numpy as np
import pytest
import tifffile
from hypothesis import given, strategies as st
from scipy import ndimage

from rodentspm import InputError
from rodentspm.sections.pictures.files import list_pictures
from rodentspm.sections.quantities.polarised import (
    FibrePicture,
    Optics,
    analyse_series,
    fibre_pictures,
    without_artefacts,
)


@given(st.floats(0, 179), st.floats(0, 75), st.sampled_from([4, 9, 18]))
def test_a_series_gives_back_its_direction_and_inclination(direction, inclination, count):
    phi, alpha, angles = *np.radians([direction, inclination]), np.pi * np.arange(count) / count
    retardation = np.sin(np.arcsin(0.9) * np.cos(alpha) ** 2)
    found = analyse_series(500 * (1 + retardation * np.sin(2 * (angles - phi)))[:, None, None], 0.9)
    assert (found.transmittance.item(), found.retardation.item()) == pytest.approx(
        (1000, retardation), rel=1e-4
    )
    x, y, z = found.vectors.ravel()
    assert abs(x * np.cos(phi) + y * np.sin(phi)) == pytest.approx(
        np.cos(alpha), abs=1e-3
    ) and z == pytest.approx(np.sin(alpha), abs=2e-3)


def test_a_flat_field_undoes_the_optics_and_ica_the_dust(tmp_path):
    random, angles = np.random.default_rng(0), np.pi * np.arange(18)[:, None, None] / 18
    direction, tissue = ndimage.gaussian_filter(random.standard_normal((2, 120, 120)), (0, 6, 6)) * 30
    series = (1000 + 100 * tissue.clip(-1, 1)) * (
        1 + 0.3 * np.sin(2 * (angles - direction))
    ) + random.standard_normal((18, 120, 120))

    def error(found):
        return np.degrees(
            np.abs(np.angle((found.vectors[0] + 1j * found.vectors[1]) ** 2 * np.exp(-2j * direction))) / 2
        )

    optics = 1 + 0.2 * np.cos(2 * angles) * np.linspace(0, 1, 120) * np.ones((120, 1))
    for name, values in {"s.tif": series * optics, "flat.tif": optics}.items():
        tifffile.imwrite(tmp_path / name, values.astype("f4"), photometric="minisblack")
    raw, flat = (
        error(FibrePicture(tmp_path / "s.tif", optics=Optics(field)).fibres()).mean()
        for field in (None, tmp_path / "flat.tif")
    )
    assert flat < 0.2 and raw > 3
    dust = (random.random(series.shape) < 0.01) & np.isin(np.arange(18), (2, 7, 12))[:, None, None]
    dusty = series * np.where(dust, 0.3, 1)
    before, after = (
        error(analyse_series(one, 1))[dust.any(axis=0)].mean() for one in (dusty, without_artefacts(dusty))
    )
    assert after < 0.6 * before


def test_the_strongest_retardation_is_taken_for_that_of_flat_fibres(tmp_path, caplog):
    angles = np.pi * np.arange(6)[:, None, None] / 6
    retardation = np.repeat([0.2, 0.7], 4) * np.ones((8, 1))
    series = 500 * (1 + retardation * np.sin(2 * angles))
    tifffile.imwrite(tmp_path / "s1.tif", series.astype("f4"), photometric="minisblack")
    (picture,) = fibre_pictures(list_pictures(tmp_path), Optics(), None)
    assert picture.optics.flat_retardation == pytest.approx(0.7, abs=1e-4)
    assert "`flat_retardation`" in caplog.text


def test_three_angles_are_too_few(tmp_path):
    tifffile.imwrite(tmp_path / "s1.tif", np.ones((3, 8, 8), "f4"), photometric="minisblack")
    with pytest.raises(InputError, match="has 3 pages"):
        FibrePicture(tmp_path / "s1.tif").fibres()
