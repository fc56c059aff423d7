from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError, load_atlas
from rodentspm.images.resampling import resample
from rodentspm.spaces.template_set import load_template_set

# Nie et al. 2019, Table 3: the region, then mm right of, below and in front of bregma.
PUBLISHED_PEAKS = [
    ("amygdala", 1.99, 5.09, -1.87), ("CP", 0.91, 2.28, 0.92), ("ACA", -0.64, 1.53, 0.09),
    ("EPI", 0.23, 2.17, -0.96), ("HPF", -0.06, 1.71, -1.67), ("HPF", 0.33, 2.04, -1.32),
    ("RSP", 0.23, 1.14, -2.39), ("LSX", -0.44, 2.14, -0.02), ("LSX", 0.33, 2.55, 0.10),
    ("SS", 1.29, 1.50, 0.08), ("ACA", -0.64, 1.72, -0.14), ("amygdala", -2.56, 4.22, -1.87),
    ("HPF", -0.73, 1.97, -1.08), ("HPF", 0.14, 1.84, -1.20), ("HPF", -3.13, 4.47, -2.93),
    ("VTA", 0.54, 4.69, -3.40), ("amygdala", -2.65, 4.10, -2.11), ("HPF", -2.75, 4.28, -2.58),
    ("HY", -0.92, 3.02, -2.36), ("TH", -1.12, 2.72, -2.25), ("VIS", -2.38, 0.94, -4.38),
]  # fmt: skip


@pytest.fixture(scope="module")
def atlas():
    return load_atlas()


def points_of(image):
    return nib.affines.apply_affine(image.affine, np.argwhere(np.asarray(image.dataobj)))


@pytest.mark.parametrize(
    ("point", "acronym", "side"),
    [
        ((2, 0.5, -3.2), "CP", "right"),
        ((-1.5, -2, -1.5), "CA1", "left"),
        ((0, -6.5, -2), "CB", "midline"),
        ((0.8, 4.3, -2), "MOB", "right"),
        ((-0.5, -1.5, -5.5), "HY", "left"),
        ((1.5, -1.8, -3.5), "TH", "right"),
    ],
)
def test_usual_injection_sites_have_their_names(atlas, point, acronym, side):
    place = atlas.where(*point)
    assert acronym in place.region_path.split("/")
    assert place.region_path.startswith("root/grey/")
    assert (place.hemisphere, place.distance_mm) == (side, 0)


@pytest.mark.slow
def test_published_peaks_lie_near_their_regions(atlas):
    names = {"amygdala": ["sAMY", "BLA", "BMA", "LA", "COA", "PA"]}
    points = {
        region: np.vstack([points_of(atlas.mask(part)) for part in names.get(region, [region])])
        for region in {peak[0] for peak in PUBLISHED_PEAKS}
    }
    distances = [
        np.linalg.norm(points[name] - (x, ap, -down), axis=1).min() for name, x, down, ap in PUBLISHED_PEAKS
    ]
    assert np.sum(np.array(distances) <= 0.3) >= 17


def test_a_point_outside_gets_the_nearest_region(atlas):
    near = atlas.where(-1.5, -1, 0.5)
    far = atlas.where(-1.5, -1, 50)
    assert "Isocortex" in near.region_path.split("/")
    assert 0.5 < near.distance_mm < 1.2
    assert 49.5 < far.distance_mm < 51


@pytest.mark.slow
def test_a_region_is_found_by_acronym_or_name_in_any_case(atlas):
    expected = atlas.mask("CP").dataobj
    for text in ("cp", " caudoputamen", "CAUDOPUTAMEN"):
        np.testing.assert_array_equal(atlas.mask(text).dataobj, expected)
    # 26 mm3 in the CCF, times the in vivo scales.
    assert expected.sum() * 0.05**3 == pytest.approx(26.0 * 0.952 * 1.031 * 0.885, rel=0.03)


@pytest.mark.slow
def test_a_mask_holds_its_parts_and_can_take_one_side(atlas):
    assert (atlas.mask("HPF").dataobj >= atlas.mask("CA1").dataobj).all()
    left = points_of(atlas.mask("CP", side="left"))
    both = points_of(atlas.mask("CP"))
    assert left[:, 0].max() < 0
    assert len(left) / len(both) == pytest.approx(0.5, abs=0.01)


def test_letter_case_settles_only_a_tie(atlas):
    assert atlas.mask("CM").header["descrip"] == b"CM"
    with pytest.raises(InputError, match=r"could be 'CM .*'cm "):
        atlas.mask("Cm")


@pytest.mark.parametrize(
    ("text", "hint"), [("hipocampal region", "HIP"), ("caudate", "atlas regions"), ("CA1sp", "part of CA1")]
)
def test_an_unknown_or_undrawn_region_leads_to_a_valid_one(atlas, text, hint):
    with pytest.raises(InputError, match=hint):
        atlas.mask(text)


def test_ids_above_two_to_the_24_are_exact(atlas):
    regions = atlas.regions().set_index("acronym")
    assert regions.id["Mmm"] == 606826651
    assert regions.colour.str.fullmatch("#[0-9A-F]{6}").all()
    assert atlas.where(*points_of(atlas.mask("Mmm"))[0]).region_path == regions.path["Mmm"]


def test_shares_count_by_region_and_side(atlas):
    shares = atlas.shares(np.array([(2, 0.5, -3.2)] * 2 + [(-2, 0.5, -3.2), (20, 0, 0)]))
    assert set(zip(shares.region, shares.hemisphere, shares.share, strict=True)) == {
        ("Caudoputamen", "right", 0.5),
        ("Caudoputamen", "left", 0.25),
        ("outside the atlas", "right", 0.25),
    }


def test_the_template_set_agrees_with_the_atlas_and_is_small(atlas):
    mouse = load_template_set("mouse")
    for tissue, region in (("grey", "grey"), ("white", "fiber tracts"), ("csf", "VS")):
        assert mouse.tissues[tissue].data.sum() == pytest.approx(
            atlas.mask(region).dataobj.sum() / 8, rel=0.02
        )
    total = sum(resample(tissue, mouse.tissues["soft"].grid).data for tissue in mouse.tissues.values())
    assert len(mouse.tissues) == 6 and total.max() < 1.03 and np.mean(total > 0.97) > 0.995
    root = Path(__file__).parents[2]
    assert (
        sum(file.stat().st_size for kind in ("templates", "atlases") for file in (root / kind).glob("*/*"))
        < 25e6
    )
