import pytest

from rodentspm import InputError
from rodentspm.spaces.parcellation import select_regions
from rodentspm.spaces.regions import PAIR, Region, RegionTree, hex_colour

TREE = RegionTree(
    [
        Region(1, "root", "root", None, ""),
        Region(2, "CTX", "Cortex", 1, ""),
        Region(3, "MO", "Motor area, primary", 2, ""),
        Region(4, "SS", "Sensory area", 2, ""),
        Region(-1, "TH", "Thalamus", 1, "", PAIR),
        Region(5, "TH_L", "Thalamus", -1, "", "left"),
        Region(6, "TH_R", "Thalamus", -1, "", "right"),
    ]
)


def select(selection):
    chosen = select_regions(TREE, ["CTX", "TH"], {0, 3, 5, 6}, selection)
    return {region.acronym: ids for region, ids in chosen.items()}


def test_a_path_leads_down_from_the_root():
    assert TREE.path(TREE.by_id[3]) == "root/CTX/MO"
    assert TREE.ids_under(TREE.by_id[2]) == [2, 3, 4]


def test_a_side_is_named_after_its_pair():
    assert [TREE.named(label).acronym for label in (5, 6, 3)] == ["TH", "TH", "MO"]


@pytest.mark.parametrize(
    ("text", "label"), [("mo", 3), ("motor_area primary", 3), ("thalamus", -1), ("TH_L", 5)]
)
def test_a_region_is_found_however_it_is_spelled(text, label):
    assert TREE.find(text).id == label


def test_an_unknown_name_gets_the_regions_that_contain_it():
    with pytest.raises(InputError, match=r"Did you mean 'MO .*'SS "):
        TREE.find("area")


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        (0, {"root": [3, 5, 6]}),
        ("1", {"CTX": [3], "TH": [5, 6]}),
        ("divisions", {"CTX": [3], "TH": [5, 6]}),
        ("all", {"MO": [3], "TH": [5, 6]}),
        (9, {"MO": [3], "TH": [5, 6]}),
        ("TH_R", {"TH_R": [6]}),
        (["root", "MO"], {"root": [3, 5, 6], "MO": [3]}),
    ],
)
def test_a_selection_groups_the_drawn_ids(selection, expected):
    assert select(selection) == expected


@pytest.mark.parametrize(("selection", "fault"), [("SS", "is not drawn"), (-1, "0 .* or more")])
def test_an_empty_selection_is_refused(selection, fault):
    with pytest.raises(InputError, match=fault):
        select(selection)


@pytest.mark.parametrize(
    ("given", "colour"),
    [
        ("ff8000", "#FF8000"),
        ("255 128 0 9", "#FF8000"),
        ([1.0, 0.5, 0], "#FF8000"),
        ([1, 1, 0], "#010100"),
        ("red", ""),
    ],
)
def test_a_colour_is_read_from_text_bytes_or_fractions(given, colour):
    assert hex_colour(given) == colour
