import re

from rodentspm.spaces.hierarchy import as_tree, main_divisions
from rodentspm.spaces.regions import PAIR, Region, RegionTree


def region(label, name, parent=None, acronym=None):
    return Region(label, acronym or name, name, parent, "")


def test_a_flat_list_gets_a_root_pairs_and_distinct_colours():
    tree = RegionTree(as_tree([region(1, "CA1_L"), region(2, "CA1_R"), region(3, "Pons")], "the table"))
    assert [tree.path(tree.by_id[label]) for label in (1, 3)] == ["root/CA1/CA1_L", "root/Pons"]
    assert tree.named(2).side == PAIR
    assert sorted(tree.by_id) == [-2, -1, 1, 2, 3]
    colours = {region.colour for region in tree.by_id.values()}
    assert len(colours) == 5
    assert all(re.fullmatch("#[0-9A-F]{6}", colour) for colour in colours)


def test_a_finished_tree_is_left_as_it_is():
    regions = as_tree([region(1, "CA1_L"), region(2, "CA1_R"), region(3, "Pons")], "the table")
    assert sorted(as_tree(regions, "the table")) == sorted(regions)


def test_a_shared_acronym_gets_its_id():
    regions = as_tree(
        [region(1, "Brain"), region(2, "Pons", 1, "P"), region(3, "Putamen", 1, "P")], "the table"
    )
    assert [region.acronym for region in regions] == ["Brain", "P (2)", "P (3)"]


def test_an_unlisted_parent_is_reported_unless_it_is_the_background(caplog):
    tree = RegionTree(as_tree([region(1, "Pons", 99), region(2, "Cortex", 0)], "the table"))
    assert tree.path(tree.by_id[1]) == "root/Pons"
    assert "the parent of 'Pons' is not listed" in caplog.text


def test_the_largest_region_is_split_until_there_are_ten_divisions():
    leaves = [region(label, f"area {label}", parent=label // 10) for label in (*range(20, 29), 30, 31)]
    tree = RegionTree([region(1, "Brain"), region(2, "Large", 1), region(3, "Small", 1), *leaves])
    divisions = main_divisions(tree, {leaf.id: 100 for leaf in leaves})
    assert divisions == ["Small", *(f"area {label}" for label in range(20, 29))]
