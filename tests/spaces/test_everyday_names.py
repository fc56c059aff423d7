import logging

import numpy as np
import pytest

import rodentspm
from rodentspm.spaces.atlas import labels_and_tree
from rodentspm.spaces.everyday_names import _ATLAS_NAMES, everyday_meaning, find_meaning
from rodentspm.spaces.regions import Region, RegionTree


@pytest.fixture(scope="module")
def atlas():
    return rodentspm.load_atlas()


@pytest.fixture(scope="module")
def tree(atlas):
    return labels_and_tree(atlas)[1]


@pytest.mark.parametrize(
    ("name", "acronyms"),
    [
        ("Hippocampus", "HIP"),
        ("cortex", "Isocortex"),
        ("ventricles", "VS"),
        ("amygdala", "LA BLA BMA PA sAMY COA"),
        ("substantia  nigra", "SNr SNc"),
        ("striatum", "STR"),
    ],
)
def test_an_everyday_name_is_said_to_mean_its_regions(tree, name, acronyms, caplog):
    caplog.set_level(logging.INFO, "rodentspm")
    assert [part.acronym for part in find_meaning(tree, name).parts] == acronyms.split()
    assert "is taken to mean" in caplog.text
    assert all(acronym in caplog.text for acronym in acronyms.split())


def test_every_everyday_name_has_a_meaning_in_the_bundled_atlas(tree):
    assert [names for names in _ATLAS_NAMES if not everyday_meaning(tree, names[0])] == []


def test_another_atlas_answers_by_its_own_names():
    names = ["root", "Neocortex", "Caudate Putamen", "Amygdala"]
    tree = RegionTree(Region(n, name, name, 1 if n > 1 else None, "") for n, name in enumerate(names, 1))
    assert [find_meaning(tree, name).region.id for name in ("cortex", "striatum", "amygdala")] == [2, 3, 4]
    with pytest.raises(rodentspm.InputError, match="no region 'hippocampus'"):
        find_meaning(tree, "hippocampus")


@pytest.mark.slow
def test_a_name_of_several_regions_gives_their_union_as_one_region(atlas):
    union = sum(np.asarray(atlas.mask(part).dataobj) for part in ("SNr", "SNc"))
    assert np.array_equal(atlas.mask("substantia nigra").dataobj, union)
    assert atlas.parcellation(["substantia nigra"]).lut.name.tolist() == ["Substantia nigra"]


def test_a_side_in_the_name_is_answered_with_the_right_form(tree):
    with pytest.raises(rodentspm.InputError, match="Give 'hippocampus', with `side='left'`"):
        find_meaning(tree, "Left hippocampus")
