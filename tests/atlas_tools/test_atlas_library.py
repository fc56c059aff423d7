"""Atlases that are imported, merged and exported.

The source is the bundled mouse's divisions, stored otherwise.
"""

import json
import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import rodentspm
from rodentspm import InputError
from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.spaces.library import user_atlases
from rodentspm.spaces.lookup_tables import read_lookup_table
from rodentspm.spaces.template_set import load_template_set

FIRST = 2**24  # float32 cannot tell its neighbours apart
SHIFT = np.array([1.0, 3.0, 4.0])  # where bregma lies in the files, in mm
STRIATUM, THALAMUS = (-2.0, 0.5, -3.2), (1.0, -1.8, -3.5)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The labels, their table and their template, with x10 headers."""
    folder, template = tmp_path_factory.mktemp("source"), load_template_set("mouse").image
    grid = Grid.covering(template.grid.corners(), 0.2)
    regions = rodentspm.load_atlas().parcellation(sides=True)
    numbers = resample(open_image(regions.maps).volume(dtype=None), grid, "nearest").data.astype(np.uint32)
    stored = Grid(grid.shape, scaling(10) @ translation(SHIFT) @ grid.affine)
    nib.save(make_image(np.where(numbers, numbers + FIRST, 0), stored), folder / "labels.nii")
    nib.save(make_image(resample(template, grid).data, stored), folder / "template.nii")
    (folder / "table.txt").write_text(
        "".join(
            f"{FIRST + row['index']} {row.acronym}_{row.hemisphere}\n" for _, row in regions.lut.iterrows()
        )
    )
    return folder


def imported(source, name, labels="labels.nii", table="table.txt", **options):
    return rodentspm.import_atlas(
        source / labels,
        source / table,
        **{"template": source / "template.nii", "species": "mouse", "name": name, **options},
    )


@pytest.fixture(scope="module")
def ours(source):
    return imported(source, "ours", bregma=10 * SHIFT)


@pytest.mark.slow
def test_an_imported_atlas_names_points_from_bregma(ours, command):
    assert ours.where(*STRIATUM) == rodentspm.Location("CP", "root/CP/CP_left", "left", 0)
    facts = json.loads(command("atlas", "show", "ours", "--json")[1])
    assert (facts["origin"], facts["voxel_size_mm"], facts["labels"]) == ("bregma, as given", [0.2] * 3, 20)
    assert "ours\tmouse" in command("atlas", "list")[1]
    tissues = load_template_set(ours.space).tissues
    assert len(tissues) == 6 and tissues["grey"].data.sum() > 5 * tissues["white"].data.sum() > 0


@pytest.mark.slow
def test_an_origin_that_is_not_bregma_is_kept_with_a_caution_and_sides_follow_the_midline(source):
    (source / "plain.txt").write_text("".join(f"{FIRST + n} region {(n + 1) // 2}x\n" for n in range(1, 20)))
    atlas = imported(source, "shifted", table="plain.txt")
    assert atlas.where(*np.add((-0.6, -1.8, -3.5), SHIFT)).hemisphere == "left"
    assert re.search(r"5\.[012] mm from where bregma", load_template_set(atlas.space).caution)
    assert f"label {FIRST + 20}" in set(atlas.regions().name)
    for name, caption in (("shifted", "y = +2.00 mm"), ("allen-mouse", "Bregma +2.00 mm")):
        assert caption in [
            text.get_text() for text in rodentspm.plot_slices(None, [2], atlas=name).findobj(Text)
        ]
    rodentspm.remove_atlas("shifted")
    assert not (user_atlases() / "shifted").exists()


@pytest.mark.slow
def test_scans_go_to_its_space_and_large_ids_survive_warping_and_export(ours, source, mouse, tmp_path):
    (found,) = rodentspm.label(mouse.image, atlas="ours", out=tmp_path)
    ids = np.asarray(found.image.dataobj)
    wanted = {region.name: region.id for region in read_lookup_table(source / "table.txt")}
    assert set(np.unique(ids)) == {0, *wanted.values()} and open_image(found.paths["w"]).space == ours.space
    assert np.linalg.norm(mouse.truth[:, ids == wanted["CP_left"]].mean(axis=1) - (-2.2, 0.1, -3.7)) < 0.5
    for kind in ("itksnap", "spm"):
        labels, table, _ = rodentspm.export_atlas("ours", to=kind, out=tmp_path)
        assert {region.name: region.id for region in read_lookup_table(table)} == wanted
        assert set(np.unique(nib.load(labels).dataobj)) == {0, *wanted.values()}
    assert (
        nib.load(rodentspm.export_atlas("ours", to="itksnap", out=tmp_path, renumber=True)[0])
        .get_fdata()
        .max()
        == 20
    )


@pytest.mark.slow
def test_finished_results_are_named_by_it_and_keep_their_own_tables(ours, small_study, tmp_path):
    done = rodentspm.analyse(
        small_study,
        ("group", "ko", "wt"),
        normalised=True,
        atlas="allen-mouse",
        scale=1,
        out=tmp_path / "out",
    )
    again, usual = (rodentspm.results(done.folder, 1, atlas=name).contrasts[0] for name in ("ours", None))
    assert (again.table.region[0], again.table.hemisphere[0], usual.table.region[0]) == (
        "CP",
        "left",
        "Caudoputamen",
    )
    assert again.table_path != usual.table_path
    tests = rodentspm.compare_regions(done.folder, ["CP"], atlas="ours").values
    assert set(tests.region) == {"CP"}


@pytest.mark.slow
def test_regions_merge_into_the_users_own(ours, tmp_path):
    pd.DataFrame({"region": ["CP", "TH", "HIP_left"], "into": ["Deep", "deep", "=one side"]}).to_csv(
        tmp_path / "merge.csv"
    )
    merged = rodentspm.merge_atlas("ours", tmp_path / "merge.csv", name="merged")
    assert [
        (place.region, place.hemisphere) for place in (merged.where(*STRIATUM), merged.where(*THALAMUS))
    ] == [("Deep", "left"), ("Deep", "right")]
    assert merged.space == ours.space and merged.where(0.5, -6, -2).region_path == "root/CB/CB_right"
    with pytest.raises(InputError, match="also that of 'merged'"):
        rodentspm.remove_atlas("ours")
    rodentspm.remove_atlas("merged")


@pytest.mark.slow
def test_a_mirrored_table_is_refused_until_the_user_decides(source):
    (source / "mirrored.txt").write_text(
        (source / "table.txt").read_text().replace("left", "#").replace("right", "left").replace("#", "right")
    )
    with pytest.raises(InputError, match="sides_from='table'"):
        imported(source, "mirrored", table="mirrored.txt")
    atlas = imported(source, "mirrored", table="mirrored.txt", sides_from="table", bregma="estimate")
    assert atlas.where(*STRIATUM).region_path == "root/CP/CP_left"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda one: Volume(np.where(one.data, 2.5, 0), one.grid), "not whole numbers of 0 or more: '2.5'"),
        (lambda one: Volume(one.data.astype("f4"), one.grid), "float32 has made one value"),
        (lambda one: Volume(one.data % 100, one.grid), "lacks 20 of the 20 labels"),
        (
            lambda one: Volume(one.data, Grid(one.grid.shape, translation(np.full(3, 60)) @ one.grid.affine)),
            "lie on the template .* 'Isocortex_left'",
        ),
    ],
)
def test_a_failed_import_names_its_cause_and_changes_nothing(ours, source, change, fault):
    before = sorted(user_atlases().rglob("*"))
    faulty = change(open_image(source / "labels.nii").volume(dtype=None))
    nib.save(make_image(faulty.data, faulty.grid), source / "faulty.nii")
    with pytest.raises(InputError, match=fault):
        imported(source, "ours", "faulty.nii", overwrite=True)
    assert sorted(user_atlases().rglob("*")) == before and rodentspm.load_atlas("ours").space == ours.space


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["../out", "a/b", "..", "C:\\x", ".hidden", "", "allen-mouse", "ours", "OURS"]
)
def test_a_name_stays_in_the_data_folder_and_takes_no_others(ours, source, name):
    with pytest.raises(InputError, match=r"cannot name|Choose another .*name"):
        imported(source, name)


def test_other_labels_never_get_waxholms_names(source):
    with pytest.raises(InputError, match="not those of the Waxholm"):
        rodentspm.import_atlas(
            source / "labels.nii", template=source / "template.nii", species="rat", name="rat"
        )


def test_a_rat_study_says_how_to_get_an_atlas():
    from rodentspm.spaces.atlas import explain_missing_atlas

    assert "rodentspm atlas install" in explain_missing_atlas("rat")


@pytest.mark.slow
def test_a_brainglobe_atlas_lands_the_right_way_round(source, tmp_path, monkeypatch):
    monkeypatch.setenv("BRAINGLOBE_CONFIG_DIR", str(tmp_path))
    import ngff_zarr
    from brainglobe_atlasapi import BrainGlobeAtlas

    root = tmp_path / "brainglobe-atlasapi"
    labels, template = (
        np.asarray(nib.load(source / f"{name}.nii").dataobj).transpose(1, 2, 0)[::-1, ::-1, ::-1]
        for name in ("labels", "template")
    )
    for place, values in {
        "annotation-sets/a/1_0/annotations_compressed.ome.zarr": labels,
        "templates/t/1_0/template.ome.zarr": template.astype("u2"),
    }.items():
        image = ngff_zarr.to_ngff_image(values, "zyx", dict.fromkeys("zyx", 0.2))
        ngff_zarr.to_ngff_zarr(str(root / place), ngff_zarr.to_multiscales(image, []), version="0.5")
    rows = [(997, "", "root", "root", "#FFFFFF", "[997]")] + [
        (one.id, 997, one.name, one.name, "#102030", f"[997, {one.id}]")
        for one in read_lookup_table(source / "table.txt")
    ]
    (root / "terminologies/n/1_0").mkdir(parents=True)
    pd.DataFrame(
        rows,
        columns=[
            "identifier",
            "parent_identifier",
            "name",
            "abbreviation",
            "color_hex_triplet",
            "root_identifier_path",
        ],
    ).to_csv(root / "terminologies/n/1_0/terminology.csv", index=False)
    manifest = {
        "name": "lab_mouse",
        "species": "Mus musculus",
        "version": "1.0",
        "symmetric": True,
        "resolution": [200] * 3,
        "shape": labels.shape,
        "terminology": {"location": "/terminologies/n/1_0"},
        "annotation_set": {
            "location": "/annotation-sets/a/1_0",
            "template": {"location": "/templates/t/1_0"},
        },
    }
    (root / "atlases/lab_mouse_200um/1_0").mkdir(parents=True)
    (root / "atlases/lab_mouse_200um/1_0/manifest.json").write_text(json.dumps(manifest))

    # BrainGlobe's own library says which side is which.
    theirs = BrainGlobeAtlas("lab_mouse_200um", brainglobe_dir=tmp_path, check_latest=False)
    voxel = np.argwhere(theirs.annotation == theirs.structures["CP_left"]["id"])[0]
    assert theirs.hemisphere_from_coords(voxel, as_string=True) == "left"
    atlas = rodentspm.install_atlas("lab_mouse_200um", folder=tmp_path)
    assert [atlas.where(*point).region_path for point in (STRIATUM, THALAMUS)] == [
        "root/CP/CP_left",
        "root/TH/TH_right",
    ]
