import json

import pytest
from hypothesis import given, strategies as st

from rodentspm import InputError
from rodentspm.spaces.hierarchy import as_tree, split_side
from rodentspm.spaces.library import BUNDLED
from rodentspm.spaces.lookup_tables import read_lookup_table
from rodentspm.spaces.regions import Region, RegionTree

LARGE = 614454277
ALLEN = {
    "id": 997,
    "acronym": "root",
    "name": "root",
    "children": [
        {
            "id": 7,
            "acronym": "TH",
            "name": "Thalamus",
            "color_hex_triplet": "FF0010",
            "children": [{"id": LARGE, "acronym": "CA1", "name": "Field_CA1"}],
        }
    ],
}
TABLES = {
    "itksnap": f'# ITK-SnAP\n 0 0 0 0 0 0 0 "Clear Label"\n 7 255 0 16 1 1 1 "Thalamus"\n'
    f'{LARGE} 1 2 3 0.5 1 0 "Field_CA1"',
    "freesurfer": (
        f"#No. Label Name: R G B A\n0 Unknown 0 0 0 0\n\n7  Thalamus 255 0 16 0\n{LARGE} Field_CA1 1 2 3 0 "
        "# deep"
    ),
    "fsl": f'<?xml version="1.0" encoding="ISO-8859-1"?><atlas><header><type>Label</type></header>'
    f'<data><label index="7" x="1">Thalamus</label><label index="{LARGE}">Field_CA1</label></data></atlas>',
    "fsl, from 0": f"<atlas><header><type>Probabilistic</type></header>"
    f'<data><label index="6">Thalamus</label><label index="{LARGE - 1}">Field_CA1</label></data></atlas>',
    "spm": (
        "<atlas><data><label><index>7</index><name>Thalamus</name><RGBA>255 0 16 "
        f"255</RGBA></label><label><index>{LARGE}</index><name>Field_CA1</name></label></data></atlas>"
    ),
    "mricron": f"7 Thalamus 2001\r\n{LARGE} Field_CA1 2002\r\n",
    "allen": json.dumps({"msg": [ALLEN]}),
    "csv": f"Regions of our atlas\nID;Name;Colour;Parent\n7;Thalamus;#ff0010;\n{LARGE};Field_CA1;;7",
    "plain": f"// ours\n// Index\tName\n7\tThalamus\n% deep\n{LARGE}, Field_CA1\n",
}


def tree_of(text, folder):
    (folder / "table.txt").write_text(text, encoding="utf-8")
    return RegionTree(as_tree(read_lookup_table(folder / "table.txt"), "the table"))


@pytest.mark.parametrize("kind", TABLES)
def test_each_format_gives_the_same_regions(kind, tmp_path):
    tree = tree_of(TABLES[kind], tmp_path)
    assert (tree.by_id[7].name, tree.by_id[LARGE].name) == ("Thalamus", "Field_CA1") and 0 not in tree.by_id
    assert (tree.by_id[7].colour == "#FF0010") == (kind in ("itksnap", "freesurfer", "spm", "allen", "csv"))
    assert (tree.by_id[LARGE].parent == 7) == (kind in ("allen", "csv"))


def test_left_and_right_ids_are_one_region_with_two_sides(tmp_path):
    tree = tree_of(
        "Structure,right.label,left.label,hierarchy\nAmygdala,51,151,Limbic\nFourth ventricle,9,9,\n",
        tmp_path,
    )
    assert [(tree.named(label).name, tree.by_id[label].side) for label in (51, 151, 9)] == [
        ("Amygdala", "right"),
        ("Amygdala", "left"),
        ("Fourth ventricle", ""),
    ]
    assert tree.path(tree.named(51)) == "root/Limbic/Amygdala"


def test_sides_come_from_names_but_a_lone_letter_or_a_number_stays(tmp_path):
    tree = tree_of(
        "1 Caudate_Putamen_Left\n2 CaudatePutamen_Right\n3 Habenula L\n4 layer 1\n5 layer 2\n", tmp_path
    )
    assert tree.named(1) == tree.named(2) and [tree.by_id[label].side for label in (1, 2, 3)] == [
        "left",
        "right",
        "",
    ]
    assert tree.by_id[5].name == "layer 2"


@given(
    st.sampled_from(["{}_L", "Left-{}", "{} (left)", "lh.{}", "{}, left hemisphere"]),
    st.sampled_from(["CA1", "Lateral septum", "Raphe"]),
)
def test_the_word_for_a_side_is_found_in_its_usual_places(form, name):
    assert split_side(form.format(name)) == (name, "left") and split_side(name) == (name, "")


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("1 Cortex\n1 Pons\n", "id 1 twice: for 'Cortex' and for 'Pons'"),
        ("id,name\n1.5,Cortex\n", "row 2 has '1.5'"),
        ("id,name,parent\n1,A,2\n2,B,1\n", "never reach a root"),
        ('{"msg": [{"name": "x"}]}', "Cannot read"),
        ("<atlas><data>", "Cannot read"),
        ("# nothing\n", "names no region"),
        ("right label,left label\n1,2\n", "needs the columns 'name'"),
    ],
)
def test_a_faulty_table_is_refused_by_name(text, fault, tmp_path):
    with pytest.raises(InputError, match=fault):
        tree_of(text, tmp_path)


def test_acronyms_serve_where_a_table_has_no_names(tmp_path):
    path = tmp_path / "regions.csv"
    path.write_text("id,acronym,parent_id,color\n1,Br,,FFFFFF\n2,CP,1,FF0000\n")
    assert [(region.name, region.parent) for region in read_lookup_table(path)] == [("Br", None), ("CP", 1)]


def test_a_comment_that_lists_columns_does_not_hide_the_header(tmp_path):
    path = tmp_path / "regions.csv"
    path.write_text("# id,r,g,b\nid,name,acronym,parent_id\n1,Brain,Br,\n2,Thalamus,TH,1\n")
    assert [(region.name, region.parent) for region in read_lookup_table(path)] == [
        ("Brain", None),
        ("Thalamus", 1),
    ]


@given(st.text(st.characters(blacklist_categories=("C", "Z")), min_size=1))
def test_any_name_survives_the_stored_table(tmp_path_factory, name):
    path = tmp_path_factory.getbasetemp() / "regions.tsv"
    region = Region(1, name, name, None, "#000000")
    RegionTree([region]).save(path)
    assert RegionTree.load(path).by_id == {1: region}


def test_waxholms_table_has_its_222_structures():
    tree = RegionTree.load(BUNDLED / "atlases/waxholm-v4/regions.tsv")
    assert sum(label < 1000 for label in tree.by_id) == 222 and tree.path(tree.by_id[197]).endswith("/CPu")
