"""Sections, on simulated films whose truth is known."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import ndimage

import rodentspm
from rodentspm import InputError
from rodentspm.analysis.demo import run_demo
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import sample_at
from rodentspm.simulation.films import STANDARDS, FilmSimulator

PIXEL, SPACING, ALONG = 0.07, 0.25, 3.5 - 0.25 * np.arange(40)
OPTIONS = {"pixel_size": PIXEL, "spacing": SPACING, "species": "mouse", "left": "left"}


@pytest.fixture(scope="module")
def simulator():
    return FilmSimulator(0, PIXEL)


@pytest.fixture(scope="module")
def animal(simulator):
    """Its left striatum is half as active again."""
    return simulator.sections(ALONG, 1 + 0.5 * simulator.region("CP", "left"))


@pytest.fixture(scope="module")
def films(simulator, animal):
    return [simulator.expose(section.activity) for section in animal]


def build(folder, pictures, names=None, **options):
    folder.mkdir(exist_ok=True)
    for name, picture in zip(
        names or [f"s{n}.png" for n in range(1, len(pictures) + 1)], pictures, strict=True
    ):
        if picture is not None:
            Image.fromarray(np.ascontiguousarray(picture)).save(folder / name)
    return rodentspm.reconstruct(folder, out=folder / "out", **OPTIONS | options)


def errors(built, animal, skipped=()):
    """Each section's mean distance (mm) from its true place, after the best shift and shear of the whole."""
    found, truth, owners = [], [], []
    for item in json.loads((built.folder / "transforms.json").read_text()):
        if (number := int(item["file"][1:-4]) - 1) not in skipped:
            pixels = np.c_[
                (points := np.argwhere(animal[number].activity > 100)[::30, ::-1]), np.ones(len(points))
            ]
            found.append(pixels @ np.transpose(item["matrix"]) @ (1, 1j))
            truth.append(pixels @ animal[number].matrix.T @ (1, 1j))
            owners.append(np.full(len(pixels), number))
    offsets, owners = np.concatenate(found) - np.concatenate(truth), np.concatenate(owners)
    left = np.abs(offsets - np.polyval(np.polyfit(owners, offsets, 1), owners))
    return pd.Series(left).groupby(owners).mean()


def sides(built):
    """The left striatum over the right."""
    left, right = sample_at(
        open_image(built.filled_path).volume(),
        np.array([[-2, 0.6, -3.3], [2, 0.6, -3.3]], "f4").T[..., None, None],
    ).ravel()
    return left / right


@pytest.fixture(scope="module")
def clean(films, tmp_path_factory):
    return build(tmp_path_factory.mktemp("clean"), films)


@pytest.mark.slow
def test_the_stack_is_straight_upright_and_near_bregma(clean, animal):
    assert errors(clean, animal).mean() < 0.1 and sides(clean) > 1.25
    np.testing.assert_allclose(clean.sections.y_mm, ALONG, atol=0.4)
    assert clean.sections.note.isna().all() and clean.unit == "optical density"
    assert any("optical densities" in warning for warning in clean.warnings)


@pytest.mark.slow
def test_planted_activities_come_back_within_2_percent(simulator, animal, films, tmp_path):
    Image.fromarray(simulator.expose(simulator.standards())).save(tmp_path / "standards.png")
    pd.DataFrame({"Activity (nCi/g)": STANDARDS, "picture": "standards.png"}).to_csv(
        tmp_path / "standards.csv", sep=";", index=False
    )
    built = build(tmp_path, films)
    volume, found, truth = open_image(built.image).volume(), [], []
    for item, section in zip(json.loads((built.folder / "transforms.json").read_text()), animal, strict=True):
        inside = np.argwhere(ndimage.binary_erosion(section.activity > 50, iterations=4))
        x, z = np.array(item["matrix"]) @ np.c_[inside[:, ::-1], np.ones(len(inside))].T
        found += list(
            sample_at(volume, np.array([x, np.full(len(x), item["y"]), z], "f4")[..., None, None]).ravel()
        )
        truth += list(section.activity[tuple(inside.T)])
    means = pd.DataFrame({"found": found, "truth": truth}).groupby(pd.qcut(truth, 4), observed=True).mean()
    np.testing.assert_allclose(means.found, means.truth, rtol=0.02)
    assert built.unit == "nCi/g"


@pytest.mark.slow
@pytest.mark.parametrize("form", ["16 bits", "colour", "light on dark", "sizes"])
def test_any_form_of_picture_gives_the_same_volume(clean, films, tmp_path, form):
    change = {
        "16 bits": lambda n, grey: grey.astype("u2") * 257,
        "colour": lambda n, grey: np.stack([grey] * 3, axis=-1),
        "light on dark": lambda n, grey: 255 - grey,
        "sizes": lambda n, grey: np.pad(grey, ((n % 5, 0), (0, 2 * n)), constant_values=235),
    }[form]
    ours = open_image(
        build(tmp_path, [change(*pair) for pair in enumerate(films)], [f"s{n}.tif" for n in range(40)]).image
    ).volume()
    theirs = open_image(clean.image).volume()
    assert np.abs(sample_at(ours, theirs.grid.positions()) - theirs.data).mean() < 0.02 * theirs.data.mean()


@pytest.mark.slow
def test_a_series_cut_backwards_and_mounted_dorsal_side_down_keeps_its_sides(films, tmp_path):
    built = build(tmp_path, [film[::-1, ::-1] for film in films[::-1]])
    assert sides(built) > 1.25
    np.testing.assert_allclose(built.sections.y_mm, ALONG[::-1], atol=0.4)
    assert sides(rodentspm.reconstruct(tmp_path, out=tmp_path / "out", **OPTIONS | {"left": "right"})) < 0.8


@pytest.mark.slow
def test_spoilt_sections_are_named_and_steer_no_other(animal, films, tmp_path):
    spoilt = [film.copy() for film in films]
    spoilt[10][:, 100:] = 235
    spoilt[14] = spoilt[14][::-1, ::-1]
    spoilt[20] = np.full_like(spoilt[20], 235)
    spoilt[25] = spoilt[30] = None
    (tmp_path / "s31.png").write_text("no picture")
    built = build(tmp_path, spoilt)
    notes = (
        built.sections.dropna(subset="note")
        .set_index("file")
        .note.str.split()
        .str[:3]
        .str.join(" ")
        .to_dict()
    )
    notes.pop("s33.png", None)  # where the cortex ends, beside a gap, a sound one may be doubted
    assert notes.pop("s11.png").startswith("it lacks") and notes == {
        "s15.png": "it was mounted",
        "s21.png": "blank",
        "s31.png": "unreadable",
    }
    assert any("3 gaps, with the room kept: 21, 26, 31" in warning for warning in built.warnings)
    found = errors(built, animal, skipped=[14])
    assert found.mean() < 0.1 and found[10] < 0.2
    values, filled = built.image.get_fdata(), open_image(built.filled_path).values()
    assert (
        np.isnan(values).all(axis=(0, 2)).nonzero()[0].tolist() == [20, 25, 30]
        and np.isnan(values[:, 10]).any()
    )
    assert np.corrcoef(filled[:, 14].ravel(), filled[:, 15].ravel())[0, 1] > 0.9
    np.testing.assert_allclose(filled[:, 20], (values[:, 19] + values[:, 21]) / 2, atol=1e-5)


@pytest.mark.slow
def test_a_table_excludes_flips_and_reorders(animal, films, tmp_path):
    given = list(films)
    given[8], given[12], given[22] = given[22], given[12][:, ::-1], given[8]
    (tmp_path / "sections.csv").write_text(
        "File;position;flip;exclude\ns9.png;23;;\nS23.png;9;;\ns13.png;;yes;\ns30.png;;;x\n"
    )
    built = build(tmp_path, given)
    assert built.sections.dropna(subset="note").file.tolist() == ["s30.png"]
    assert errors(built, animal, skipped=[8, 12, 22]).mean() < 0.1 and sides(built) > 1.25


@pytest.mark.slow
def test_without_such_a_number_the_pictures_must_bear_natural_order_out(films, tmp_path, command):
    assert len(build(tmp_path / "a", films, [f"slide{n // 4}_{n % 4}.png" for n in range(40)]).sections) == 40
    with pytest.raises(InputError, match=r"order of the sections .* is not clear"):
        build(tmp_path / "b", films, [f"slide{n // 4}_{3 - n % 4}.png" for n in range(40)])


@pytest.mark.slow
def test_a_whole_film_and_a_multi_page_tiff_are_taken_apart(simulator, animal, films, clean, tmp_path):
    sheet = np.block(
        [[section.activity for section in animal[first : first + 8]] for first in range(0, 40, 8)]
    )
    strip = simulator.standards()
    sheet = np.vstack([sheet, np.pad(strip, ((20, 20), (30, sheet.shape[1] - strip.shape[1] - 30)))])
    Image.fromarray(simulator.expose(sheet, 60)).save(tmp_path / "film.tif")
    (tmp_path / "film_standards.csv").write_text("activity\n" + "\n".join(map(str, STANDARDS)))
    cut = rodentspm.reconstruct(tmp_path / "film.tif", film="rows", out=tmp_path / "a", **OPTIONS)
    Image.fromarray(films[0]).save(
        tmp_path / "pages.tif", save_all=True, append_images=map(Image.fromarray, films[1:])
    )
    paged = rodentspm.reconstruct(tmp_path / "pages.tif", out=tmp_path / "b", **OPTIONS)
    np.testing.assert_array_equal(paged.image.dataobj, clean.image.dataobj)
    np.testing.assert_allclose(cut.sections.y_mm, ALONG, atol=0.4)
    assert np.median(cut.image.get_fdata()[cut.image.get_fdata() > 100]) == pytest.approx(
        np.median(sheet[:-100][sheet[:-100] > 100]), rel=0.02
    )


@pytest.mark.slow
def test_evening_and_unwarping_make_neighbours_more_alike(simulator, tmp_path):
    gains = np.random.default_rng(0).uniform(0.8, 1.2, 30)
    pictures = [
        simulator.expose(section.activity * gain)
        for section, gain in zip(
            simulator.sections(1 - 0.1 * np.arange(30), distortion=0.08), gains, strict=True
        )
    ]
    steps = []
    for options in ({}, {"even_exposure": True}, {"even_exposure": True, "unwarp": True}):
        steps.append(
            np.nanmean(
                np.diff(build(tmp_path, pictures, spacing=0.1, **options).image.get_fdata(), axis=1) ** 2
            )
        )
    assert steps[1] < 0.8 * steps[0] and steps[2] < 0.8 * steps[1]


@pytest.mark.slow
def test_each_film_has_its_own_standards_and_they_must_be_monotone(films, tmp_path, command):
    table = pd.DataFrame(
        {
            "film": np.repeat(["filmA", "filmB"], 3),
            "grey": [235, 100, 20] * 2,
            "activity": [0, 1, 3, 0, 10, 30],
        }
    )
    table.to_csv(tmp_path / "standards.csv", index=False)
    values = (
        build(tmp_path, films[12:20], [f"film{'AB'[n % 2]}_{n}.png" for n in range(8)])
        .image.get_fdata()
        .sum(axis=(0, 2))
    )
    assert values[1::2].sum() / values[::2].sum() == pytest.approx(10, rel=0.1)
    table.assign(grey=[235, 100, 120] * 2).to_csv(tmp_path / "standards.csv", index=False)
    code, _, said = command(
        "sections",
        tmp_path,
        "--pixel-size",
        PIXEL,
        "--spacing",
        SPACING,
        "--species",
        "mouse",
        "--out",
        tmp_path / "b",
    )
    assert code == 2 and "not monotone: row 3" in said


@pytest.mark.slow
def test_the_demo_finds_its_region(tmp_path):
    assert run_demo(tmp_path, sections=True).succeeded


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "region", "words"),
    [("ribes_2010", "/HIP/", "B-spline"), ("nguyen_2004", "/CP", "0.21 x 0.9 x 0.21 mm")],
)
def test_the_papers_steps_find_what_was_planted(example, region, words, tmp_path):
    analysis = runpy.run_path(str(Path(__file__).parents[2] / f"examples/{example}.py"))["main"](tmp_path)
    result = analysis.contrasts[0]
    largest = result.clusters.sort_values("voxels").iloc[-1]
    shares = result.regions.query("cluster == @largest.cluster and hemisphere == 'left'")
    assert largest.significant and shares[shares.region_path.str.contains(region)].share.sum() > 0.4
    assert words in analysis.report.read_text() and "The warp should sharpen" in analysis.report.read_text()
