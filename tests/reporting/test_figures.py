"""A mark on the left lies on the side labelled L, in every figure."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from nilearn import plotting
from nilearn.maskers import NiftiLabelsMasker, NiftiMasker

import rodentspm
from rodentspm import InputError
from rodentspm.images.reading import open_image
from rodentspm.reporting.checks import plane_strip

FIGURES = {
    "coronal": rodentspm.plot_slices,
    "horizontal": lambda image: rodentspm.plot_slices(image, [-3.25], plane="horizontal"),
    "planes": rodentspm.plot_planes,
    "glass": rodentspm.plot_glass_brain,
    "rendering": rodentspm.plot_rendering,
}


def warm_points(figure):
    """In the figure's own pixels, from the bottom left."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba(), int)[::-1]
    return np.argwhere(pixels[..., 0] - pixels[..., 2] > 70)[:, ::-1] + 0.5


@pytest.mark.slow
@pytest.mark.parametrize("kind", FIGURES)
def test_the_mark_is_nearer_to_l_than_to_r(planted, kind):
    figure = FIGURES[kind](planted.folder / "significant_0001.nii")
    seen = 0
    warm = warm_points(figure)
    for panel in figure.axes:
        places = {text.get_text(): text.get_window_extent().get_points().mean(axis=0) for text in panel.texts}
        box = panel.get_window_extent()
        inside = warm[((warm > box.min) & (warm < box.max)).all(axis=1)]
        if "L" in places and len(inside):
            across = places["R"] - places["L"]
            # An oblique view also shifts what lies in front, so only the straight ones are held to a margin.
            assert (inside.mean(axis=0) - places["L"]) @ across / (across @ across) < (
                0.5 if "behind," in panel.get_label() else 0.4
            )
            assert places["L"][0] < places["R"][0]
            seen += 1
    assert seen


def test_a_voxel_is_drawn_at_its_coordinates(tmp_path):
    values = np.zeros((5, 5, 5), "f4")
    values[2, 2, 2] = 3
    image = nib.Nifti1Image(values, nib.affines.from_matvec(0.3 * np.eye(3), (3, -3.6, -2.4)))
    figure = rodentspm.plot_slices(image, 1, atlas="allen-mouse", outlines=False)
    (panel,) = [axes for axes in figure.axes if axes.get_label() == "coronal"]
    warm = warm_points(figure)
    drawn = panel.transData.inverted().transform(warm[warm[:, 0] < panel.get_window_extent().x1]).mean(axis=0)
    np.testing.assert_allclose(drawn, (3.6, -1.8), atol=0.05)
    assert "Bregma \N{MINUS SIGN}3.00 mm" in [text.get_text() for text in panel.texts]


@pytest.mark.slow
def test_the_check_pictures_have_the_left_on_the_left(planted):
    brain, mark = (
        open_image(planted.folder / name).volume() for name in ("mask.nii", "significant_0001.nii")
    )
    for plane in ((1, 0.62), (2, 0.55)):
        pixels = np.asarray(plane_strip(mark, brain, planes=[plane]), int)
        bright = np.nonzero(pixels[len(pixels) // 5 : -len(pixels) // 5].min(axis=2) > 60)[1]
        assert bright.size > 500 and np.median(bright) < 0.42 * pixels.shape[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "ending", "start"),
    [("slices", "png", b"\x89PNG"), ("glass", "svg", b"<?xml"), ("design", "pdf", b"%PDF")],
)
def test_the_command_writes_each_format(planted, command, tmp_path, kind, ending, start):
    source = planted.folder / ("" if kind == "design" else "significant_0001.nii")
    assert (
        command("figure", source, "--kind", kind, "--title", "$\\no{$", "--out", tmp_path / f"a.{ending}")[0]
        == 0
    )
    assert (tmp_path / f"a.{ending}").read_bytes().startswith(start)


@pytest.mark.slow
def test_an_empty_map_and_the_atlas_alone_are_drawn(planted):
    (nothing,) = rodentspm.results(planted.folder, 2, threshold=100).contrasts
    for draw in FIGURES.values():
        assert not len(warm_points(draw(nothing)))
    assert sum(len(panel.collections) for panel in rodentspm.plot_slices(cuts=[-2]).axes) > 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Non-finite")
def test_nilearn_takes_the_bundled_template_and_atlas(planted):
    parcellation = rodentspm.load_atlas().parcellation(["CP", "HIP"], sides=True)
    masker = NiftiLabelsMasker(parcellation.maps, lut=parcellation.lut)
    means = masker.fit_transform(planted.folder / "con_0001.nii").ravel()
    assert masker.region_names_[int(means.argmax())] == "left Caudoputamen"
    assert (
        np.ptp(
            NiftiMasker(rodentspm.load_template("rat", "mask")).fit_transform(rodentspm.load_template("rat"))
        )
        > 0
    )
    plotting.plot_roi(parcellation.maps, rodentspm.load_template("mouse"), cut_coords=(-2, 0.5, -3)).close()
    with pytest.raises(InputError, match="one lies within another"):
        rodentspm.load_atlas().parcellation(["HIP", "CA1"])


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 10])
def test_another_tools_map_gets_its_regions(scale, command, open_alone, tmp_path):
    atlas = rodentspm.load_atlas()
    left, right = atlas.mask("CP", side="left"), atlas.mask("CA1", side="right")
    values = (4 * left.get_fdata() - 3 * right.get_fdata() + 0.5)[::2, ::2, ::2]
    nib.save(
        nib.Nifti1Image(values, np.diag([scale] * 3 + [1]) @ left.affine @ np.diag([2, 2, 2, 1])),
        tmp_path / "z.nii",
    )
    words = ["clusters", tmp_path / "z.nii", "--threshold", 1, "--extent", 50, "--out", tmp_path, "--json"]
    assert "--atlas" in command(*words)[2]
    paths = json.loads(command(*words, "--atlas", "allen-mouse")[1])
    found = pd.read_csv(paths["clusters"], sep="\t")
    assert found[["hemisphere", "region", "peak"]].to_numpy().tolist() == [
        ["left", "Caudoputamen", 4.5],
        ["right", "Field CA1", -2.5],
    ]
    assert found.volume_mm3[0] == pytest.approx(left.get_fdata().sum() * 0.05**3, rel=0.02)
    assert "100% left Caudoputamen" in open_alone(paths["report"]).inner_text("table")
