import pytest

import rodentspm
from rodentspm.spaces.atlas import cluster_namer
from rodentspm.spaces.cluster_places import ClusterNamer, RegionCount
from rodentspm.spaces.hierarchy import as_tree
from rodentspm.spaces.regions import Region, RegionTree


@pytest.fixture(scope="module")
def place():
    atlas = rodentspm.load_atlas()
    paths = atlas.regions().set_index("acronym").path
    namer = cluster_namer(atlas)

    def name(voxels):
        words = [(*key.split(), "left")[:2] for key in voxels]
        return namer.place(
            RegionCount(paths.get(acronym, ""), side, count)
            for (acronym, side), count in zip(words, voxels.values(), strict=True)
        )

    return name


@pytest.mark.parametrize(
    ("voxels", "heading"),
    [
        ({"CP": 60, "CA1": 40}, "left Caudoputamen"),
        ({"CA1": 51, "CA3": 49}, "left Field CA1 in the Hippocampal region (hippocampus)"),
        ({"CA1": 30, "DG-mo": 30, "CP": 40}, "left Hippocampal region (hippocampus)"),
        ({"MOp1": 20, "VISp1": 20, "AUDp1": 20, "CP": 40}, "left Isocortex (cortex)"),
        (
            {"MOp1": 19, "VISp1": 18, "CP": 25, "VM": 20, "MRN": 18},
            "left Isocortex (cortex) and Caudoputamen",
        ),
        ({"CP": 40, "CP right": 35, "VM": 25}, "left and right Caudoputamen"),
        ({"CP right": 60, "VM": 40}, "right Caudoputamen"),
        ({"V3 midline": 10}, "midline third ventricle in the ventricular systems (ventricles)"),
        ({"outside": 70, "CP": 30}, "left Caudoputamen"),
        ({"outside right": 5}, "outside the atlas"),
    ],
)
def test_a_cluster_is_headed_by_the_smallest_region_or_the_fewest_divisions_with_over_half(
    place, voxels, heading
):
    assert place(voxels).heading == heading


def test_the_parts_are_the_next_level_down_and_the_other_divisions(place):
    parts = place({"CA1": 20, "CA3": 15, "DG-mo": 30, "VM": 15, "VPM": 10, "outside": 10}).parts
    assert [(part.name, part.share, part.side) for part in parts] == [
        ("Ammon's horn (CA1 to CA3)", 0.35, "left"),
        ("Dentate gyrus", 0.3, "left"),
        ("Thalamus", 0.25, "left"),
        ("outside the atlas", 0.1, ""),
    ]


def test_no_part_bears_the_name_of_a_whole_that_holds_the_heading(place):
    parts = place({"CA1": 35, "CA3": 30, "DG-mo": 20, "HIP": 15}).parts
    names = ["Field CA1", "Field CA3", "Dentate gyrus", "other parts of the Hippocampal region (hippocampus)"]
    assert [part.name for part in parts] == names


def test_in_a_flat_atlas_the_two_sides_of_a_structure_are_one():
    names = ["left Pons", "right Pons", "Bulb", "Septum"]
    tree = RegionTree(
        as_tree([Region(n, name, name, None, "") for n, name in enumerate(names, 1)], "a table")
    )
    counts = zip(range(1, 5), ["left", "right", "left", "left"], [30, 30, 35, 5], strict=True)
    place = ClusterNamer(tree, ["Pons", "Bulb", "Septum"]).place(
        RegionCount(tree.path(tree.by_id[label]), side, voxels) for label, side, voxels in counts
    )
    assert place.heading == "left and right Pons"
