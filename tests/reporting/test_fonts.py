import warnings

import numpy as np
import pytest
from PIL import Image

from rodentspm.reporting.design_figure import design_figure
from rodentspm.reporting.fonts import with_fonts
from rodentspm.reporting.saving import encode, new_figure, save_figure
from rodentspm.reporting.templating import render_macro

UNDRAWABLE = "\U0010fffd"  # of a private plane, which no font fills
NOT_IN_THE_DEFAULT_FONT = "\N{SCRIPT SMALL G}\N{MATHEMATICAL BOLD CAPITAL A}"  # but in matplotlib's others


def test_a_name_is_drawn_in_a_font_that_has_it_or_gives_way_to_its_number():
    names = ["мышь", UNDRAWABLE, NOT_IN_THE_DEFAULT_FONT]
    figure = design_figure(np.eye(3), names, ["α", "b", UNDRAWABLE])  # noqa: RUF001
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == [names[0], "scan 2", names[2]]
    assert figure.axes[0].get_xticklabels()[2].get_text() == "column 3"
    with warnings.catch_warnings(action="error"):  # matplotlib warns of each missing letter
        encode(figure, "png")


def test_a_title_that_no_font_has_is_said_to_be_left_out(caplog):
    figure = new_figure(2, 2)
    title = figure.text(0, 0, UNDRAWABLE)
    with_fonts(figure)
    assert title.get_text() == ""
    assert "No installed font can draw" in caplog.text


@pytest.mark.parametrize("ending", ["tif", "TIFF"])
def test_a_tiff_is_as_journals_ask(tmp_path, ending):
    picture = Image.open(save_figure(new_figure(2, 1), tmp_path / f"figure.{ending}"))
    assert (picture.format, picture.mode, picture.size) == ("TIFF", "RGB", (600, 300))
    assert (picture.info["compression"], picture.info["dpi"]) == ("tiff_lzw", (300, 300))


def test_names_from_right_to_left_do_not_turn_a_comparison_around():
    first, second = "\N{ARABIC LETTER BEH}", "\N{HEBREW LETTER BET}"
    mark = "\N{LEFT-TO-RIGHT MARK}"
    assert f"{first}{mark} &gt; {second}{mark}: 1" in render_macro("warnings", [f"{first} > {second}: 1"])
