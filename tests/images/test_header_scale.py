import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.images.header_scale import guess_species_and_scale, infer_scale, measure_size, study_scale
from rodentspm.images.reading import open_image
from rodentspm.images.species import SPECIES


def brain(volume, scale=1):
    """The size of a ball of `volume` mm3, stored with a scaled header."""
    ball = np.square(np.indices((30, 30, 30)) - 14.5).sum(0) < 11**2
    voxel = scale * np.cbrt(volume / ball.sum())
    file = open_image(nib.Nifti1Image(ball.astype("f4"), np.diag([voxel, voxel, voxel, 1])))
    return measure_size(file, file.values())


def as_mice(*sizes, given=None):
    return study_scale(sizes, SPECIES["mouse"].brain_volume, "a mouse", given)


@pytest.mark.parametrize("scale", [1, 8, 10, 20, 1000, 0.001])
@pytest.mark.parametrize("volume", [400, 630])
def test_the_scale_is_found_and_said(volume, scale, caplog):
    assert as_mice(brain(volume, scale)) == scale
    assert (f"x{scale:g}" in caplog.text) == (scale != 1)


def test_where_eight_and_ten_both_fit_ten_is_assumed_unless_another_scan_decides(caplog):
    assert as_mice(brain(730, 8)) == 10
    assert "x10 is assumed, but x8 would fit too" in caplog.text
    assert as_mice(brain(730, 8), brain(600, 8)) == 8


@pytest.mark.parametrize(("volume", "fits"), [(1900, r"a rat \(`species='rat'`\)"), (1.3e6, "a human")])
def test_another_species_is_named(volume, fits):
    with pytest.raises(InputError, match=f"does not fit a mouse.*{fits}"):
        as_mice(brain(volume))


def test_one_study_has_one_scale():
    with pytest.raises(InputError, match=r"fits x1; .* fits x10"):
        as_mice(brain(500), brain(500, 10))


def test_a_given_scale_wins_with_a_warning(caplog):
    assert as_mice(brain(90), given=1) == 1
    assert "90 mm3" in caplog.text


def test_a_pup_is_suggested_for_a_small_extracted_brain():
    with pytest.raises(InputError, match=r"would fit a pup \(`age=.*with `scale`"):
        as_mice(brain(150))


def test_the_measured_volume_is_in_header_units():
    size = brain(500, 10)
    assert size.volume == pytest.approx(500e3)
    assert size.brains == (1, 1)


@pytest.mark.parametrize(("volume", "scale", "name"), [(500, 10, "mouse"), (1900, 1, "rat")])
def test_the_species_is_guessed_with_the_scale(volume, scale, name):
    assert guess_species_and_scale([brain(volume, scale)], None) == (SPECIES[name], scale)


def test_a_preferred_scale_settles_a_tie_and_stands_in_where_nothing_fits():
    assert guess_species_and_scale([brain(730, 8)], None, preferred=8) == (SPECIES["mouse"], 8)
    assert guess_species_and_scale([brain(5)], None, preferred=8) == (None, 8)
    assert guess_species_and_scale([brain(5)], None) == (None, 1)


@pytest.mark.parametrize("scale", [1, 10, 1000, 0.001])
def test_a_blank_map_is_judged_by_its_grid(scale):
    file = open_image(nib.Nifti1Image(np.zeros((40, 40, 40), "f4"), np.diag([0.3 * scale] * 3 + [1])))
    species, inferred, doubt = infer_scale(file, None, None, None)
    assert (species, inferred) == (None, scale)
    assert "no brain of a known size" in doubt
