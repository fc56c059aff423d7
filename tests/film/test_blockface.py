"""Sections on photographs of the block, on a simulated brain whose truth is known."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

import rodentspm
from rodentspm.images.reading import open_image
from rodentspm.registration.quality import overlap
from rodentspm.simulation.blocks import FIBRES, FLAT_RETARDATION, BlockSimulator
from rodentspm.spaces.atlas import chosen_regions, labels_at

FRONT, SPACING, COUNT, PIXEL = 5.0, 0.2, 64, 0.07
OPTIONS = {"pixel_size": PIXEL, "spacing": SPACING, "species": "mouse", "left": "left"}


@pytest.fixture(scope="module")
def brain(tmp_path_factory):
    """The simulator, and the options that name its photographs."""
    simulator, folder = BlockSimulator(0), tmp_path_factory.mktemp("photos")
    simulator.write(folder, "photo", range(COUNT), FRONT, SPACING, 0.06)
    return simulator, {**OPTIONS, "blockface": folder, "blockface_pixel_size": 0.06}


def cut(simulator, folder, kind, numbers, **options):
    return simulator.write(folder, kind, numbers, FRONT, SPACING, PIXEL, **options)


def places(built, cuts):
    """For each section, where its tissue truly lies and where it was put, as x + iz."""
    found = {}
    for entry in json.loads((built.folder / "transforms.json").read_text()):
        own = cuts[entry["file"]]
        rows, columns = np.nonzero(own.labels)
        found[entry["file"]] = (
            own.plane[rows, columns],
            np.c_[columns, rows, np.ones(len(rows))] @ np.transpose(entry["matrix"]) @ (1, 1j),
        )
    return found


def errors(found):
    """Each section's mean distance from its true place, after one shift and turn of the whole."""
    true, placed = (np.concatenate(parts) for parts in zip(*found.values(), strict=True))
    turn, shift = np.polyfit(true, placed, 1)
    return np.array([np.abs(turn * a + shift - b).mean() for a, b in found.values()])


@pytest.fixture(scope="module")
def receptor(brain, tmp_path_factory):
    simulator, options, folder = *brain, tmp_path_factory.mktemp("receptor")
    cuts = cut(simulator, folder, "receptor", range(1, COUNT - 2, 2))
    options = {**options, "kind": "receptor", "unwarp": True, "atlas": "allen-mouse", "structures": "HIP"}
    return rodentspm.reconstruct(folder, out=folder / "out", **options), cuts, folder, options


@pytest.mark.slow
def test_the_atlas_lands_on_distorted_sections_with_empty_regions(receptor):
    built, cuts, *_ = receptor
    atlas = rodentspm.load_atlas()
    (hippocampus,) = chosen_regions(atlas, ["HIP"]).values()
    true = np.array([labels_at(atlas, one.atlas)[0] for one in cuts.values()])
    found = np.array([tifffile.imread(built.folder / "labels" / f"{name}.tif") for name in cuts])
    assert overlap(found > 0, true > 0)[0] > 0.975
    assert overlap(np.isin(found, hippocampus), np.isin(true, hippocampus))[0] > 0.85
    page = (built.folder / "quality.html").read_text()
    assert "on 4 markers" in page and "Checkerboards" in page and "HIP in 3D" in page


@pytest.mark.slow
def test_densities_show_the_empty_regions_and_go_out_to_the_atlas(receptor):
    table = (
        pd.read_csv(receptor[0].folder / "densities.tsv", sep="\t")
        .query("hemisphere == 'both'")
        .set_index("acronym")
    )
    assert table["mean"]["CB"] < 0.1 * table["mean"]["Isocortex"] and table.measured_mm3["CB"] > 35
    assert open_image(receptor[0].folder / "wvolume.nii").space == "mouse"


@pytest.mark.slow
def test_a_region_is_left_out_and_the_stack_is_kept(receptor, tmp_path, caplog):
    built, _, source, options = receptor
    shutil.copytree(built.folder, tmp_path / "out")
    with caplog.at_level("INFO"):
        rodentspm.reconstruct(
            source, out=tmp_path / "out", **options | {"leave_out": ["MOB"], "stiffness": 9, "structures": ()}
        )
    acronyms = set(pd.read_csv(tmp_path / "out/densities.tsv", sep="\t").acronym)
    assert "stacked already" in caplog.text and "HIP" in acronyms and "MOB" not in acronyms
    assert (tmp_path / "out/quality.html").read_text().count("In the atlas") == 1
    soft, stiff = (
        rodentspm.Deformation.load(folder / "y_volume.nii").jacobian().get_fdata().std()
        for folder in (built.folder, tmp_path / "out")
    )
    assert stiff < 0.7 * soft


@pytest.mark.slow
def test_interleaved_series_share_a_space_and_fibres_turn_with_their_sections(brain, receptor, tmp_path):
    simulator, options = brain
    cut(simulator, tmp_path, "polarised", range(2, COUNT - 2, 4))
    built = rodentspm.reconstruct(
        tmp_path,
        out=tmp_path / "out",
        kind="polarised",
        unwarp=True,
        flat_retardation=FLAT_RETARDATION,
        **options,
    )
    ours, theirs = built.image, receptor[0].image
    assert ours.shape[::2] == theirs.shape[::2] and np.allclose(
        ours.affine[::2], theirs.affine[::2], atol=1e-4
    )
    assert ours.affine[1, 3] == pytest.approx(theirs.affine[1, 3] - SPACING, abs=1e-4)
    vectors, x = nib.load(built.folder / "fibres.nii").get_fdata(), open_image(ours).grid.positions()[0]
    for side, planted in zip((x < -1, x > 1), FIBRES, strict=True):
        own = vectors[side & vectors.any(axis=3)]
        assert np.degrees(np.arccos(np.abs(own @ planted).clip(0, 1))).mean() < 3
    colours = np.asarray(nib.load(built.folder / "directions.nii").dataobj)
    assert (
        colours["R"][x < -1].mean() > colours["B"][x < -1].mean()
        and colours["R"][x > 1].mean() < colours["B"][x > 1].mean()
    )


@pytest.mark.slow
def test_with_no_markers_a_lost_photograph_and_a_section_upside_down(brain, tmp_path):
    simulator = brain[0]
    simulator.write(tmp_path / "blockface", "photo", range(8, 48), FRONT, SPACING, PIXEL, markers=False)
    (tmp_path / "blockface/photo_20.tif").unlink()
    cuts = cut(simulator, tmp_path, "stain", range(10, 46, 2), distortion=0)
    Image.open(tmp_path / "stain_30.tif").rotate(180).save(tmp_path / "stain_30.tif")
    turned = cuts["stain_30.tif"]
    cuts["stain_30.tif"] = type(turned)(turned.plane[::-1, ::-1], turned.atlas[..., ::-1, ::-1].copy())
    built = rodentspm.reconstruct(tmp_path, out=tmp_path / "out", **OPTIONS)
    missed = errors(places(built, cuts))
    assert np.median(missed) < 0.03 and missed.max() < 0.15
    notes = built.sections.set_index("file").note
    assert "no photograph" in notes["stain_20.tif"] and "upside down" in notes["stain_30.tif"]
    assert any("stain_20.tif" in warning and "neighbours" in warning for warning in built.warnings)


@pytest.mark.slow
def test_landmarks_in_two_sections_place_the_rest(brain, tmp_path):
    simulator = brain[0]
    simulator.write(tmp_path / "blockface", "photo", range(14, 40), FRONT, SPACING, PIXEL)
    cuts = cut(simulator, tmp_path, "receptor", range(20, 28), distortion=0)
    rows = ["file,column,row,photo_column,photo_row"]
    for name in ("receptor_20.tif", "receptor_27.tif"):
        for column, row in ((60, 60), (140, 70), (100, 110)):
            # To within the block's jitter, as a hand would set them.
            place = (cuts[name].plane[row, column] + 3.7j) * np.exp(-0.1j) / PIXEL
            rows.append(f"{name},{column},{row},{135 + place.real},{114 - place.imag}")
    (tmp_path / "points.csv").write_text("\n".join(rows))
    built = rodentspm.reconstruct(
        tmp_path, out=tmp_path / "out", kind="receptor", landmarks=tmp_path / "points.csv", **OPTIONS
    )
    assert errors(places(built, cuts)).max() < 0.1


@pytest.mark.slow
def test_an_mri_guides_sections_that_have_no_photographs(brain, tmp_path):
    simulator = brain[0]
    cuts = cut(simulator, tmp_path, "stain", range(2, COUNT - 2, 2), distortion=0)
    planes = [simulator.cut(y, 0.2, 0, askew=False) for y in np.arange(-9, 6.5, 0.2)]
    values = np.array([simulator.density(one, "photo") for one in planes], np.float32)
    nib.save(
        nib.Nifti1Image(values, nib.affines.from_matvec(0.2 * np.array([[0, 0, 1], [1, 0, 0], [0, -1, 0]]))),
        tmp_path / "mri.nii",
    )
    built = rodentspm.reconstruct(
        tmp_path, out=tmp_path / "out", mri=tmp_path / "mri.nii", **OPTIONS | {"spacing": 2 * SPACING}
    )
    # The MRI is fitted to the stack, so a straight shear of that stays.
    found = places(built, cuts)
    true = np.concatenate(
        [
            np.c_[a.real, a.imag, np.full(len(a), n), np.ones(len(a))]
            for n, (a, _) in enumerate(found.values())
        ]
    )
    placed = np.concatenate([b for _, b in found.values()])
    assert (
        np.abs(placed - true @ np.linalg.lstsq(true, placed)[0]).mean() < 0.05
        and (built.folder / "distortions.nii").exists()
    )


@pytest.mark.slow
def test_series_that_cannot_be_matched_exit_2(brain, tmp_path, command):
    cut(brain[0], tmp_path, "stain", range(3))
    for number in range(3):
        (tmp_path / f"stain_{number}.tif").rename(tmp_path / f"cells_{number + 500}.tif")
    code, _, said = command(
        "sections",
        tmp_path,
        "--blockface",
        brain[1]["blockface"],
        "--pixel-size",
        PIXEL,
        "--spacing",
        SPACING,
        "--species",
        "mouse",
        "--out",
        tmp_path / "out",
    )
    assert code == 2 and "cells_500.tif" in said and "photo_0.tif" in said


@pytest.mark.slow
def test_sections_of_another_size_than_their_photographs_name_both_pixel_sizes(brain, tmp_path):
    cut(brain[0], tmp_path, "stain", range(30, 36))
    with pytest.raises(rodentspm.InputError, match=r"1\.[3-5]\d times as wide.*`blockface_pixel_size`"):
        rodentspm.reconstruct(tmp_path, out=tmp_path / "out", **{**brain[1], "pixel_size": 1.45 * PIXEL})


@pytest.mark.slow
def test_a_given_fibre_map_turns_and_mirrors_with_its_section(brain, tmp_path):
    cut(brain[0], tmp_path, "fibres", range(10, 50, 3), distortion=0)
    built = rodentspm.reconstruct(
        tmp_path, out=tmp_path / "out", kind="fibres", **OPTIONS | {"spacing": 3 * SPACING, "left": "right"}
    )
    vectors = nib.load(built.folder / "fibres.nii").get_fdata()
    x = open_image(built.image).grid.positions()[0]
    # Seen from the front, what runs to the picture's right runs left, and what comes nearer runs forward.
    assert np.median(np.abs(vectors[(x > 1) & vectors.any(axis=3)] @ (FIBRES[0] * (-1, -1, 1)))) > np.cos(
        np.radians(4)
    )
