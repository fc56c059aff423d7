"""The report's first screen and its finish, at a laptop's width and at a phone's."""

from xml.etree import ElementTree

import pandas as pd
import pytest
from PIL import Image

import rodentspm
from rodentspm.simulation.mice import MouseSimulator

pytestmark = pytest.mark.slow

# The words that lie on more than one line. A line may break after a hyphen or a slash.
BROKEN_WORDS = """() => {
  const broken = [], walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    if (walker.currentNode.parentElement.closest("script, svg")) continue;
    for (const match of walker.currentNode.data.matchAll(/--[a-z-]+|[\\p{L}\\p{N}]+/gu)) {
      const range = new Range();
      range.setStart(walker.currentNode, match.index);
      range.setEnd(walker.currentNode, match.index + match[0].length);
      if (new Set([...range.getClientRects()].map(box => box.top)).size > 1) broken.push(match[0]);
    }
  }
  return broken;
}"""
# The elements that reach beyond the window, or that have more inside them than they show.
OVERFLOWING = """() => [...document.querySelectorAll("html, body *:not(svg *, option)")].filter(element => {
  const isClipped = getComputedStyle(element).overflow !== "visible";
  const isCut = isClipped && element.scrollHeight > element.clientHeight + 1;
  const isTooWide = element.clientWidth && element.scrollWidth > element.clientWidth + 1;
  return isCut || isTooWide || element.getBoundingClientRect().right > innerWidth + 0.5;
}).map(element => element.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def atrophy(tmp_path_factory):
    """Four of eight mice have lost 30% of their forebrain."""
    mice = MouseSimulator(seed=3, voxel_size=0.3)
    forebrain = ((0, -1, -3), 4.5, 0.3)  # a ball's centre and radius, and the share that it loses
    images = [mice.scan(shrink=forebrain if number < 4 else None).image for number in range(8)]
    table = pd.DataFrame({"image": images, "group": ["ill"] * 4 + ["healthy"] * 4})
    options = {"species": "mouse", "measure": "jacobian", "direct": True, "voxel_size": 0.3}
    return rodentspm.analyse(table, ("ill", "healthy"), out=tmp_path_factory.mktemp("atrophy"), **options)


@pytest.mark.parametrize("width", [1300, 400])
def test_no_word_is_broken_and_nothing_overflows(atrophy, open_alone, width):
    page = open_alone(atrophy.report)
    page.set_viewport_size({"width": width, "height": 800})
    while page.locator(".unfold").count():
        page.locator(".unfold").first.click()
    assert page.evaluate(BROKEN_WORDS) == []
    assert page.evaluate(OVERFLOWING) == []


@pytest.mark.parametrize("width", [1300, 400])
def test_the_first_screen_says_what_is_smaller_and_whether_to_trust_it(atrophy, open_alone, width):
    page = open_alone(atrophy.report)
    page.set_viewport_size({"width": width, "height": 800})
    smaller = page.get_by_text("Whole regions that are smaller in ill than in healthy")
    assert "(cortex) by" in smaller.inner_text()
    assert "(hippocampus) by" in smaller.inner_text()
    assert smaller.bounding_box()["y"] + smaller.bounding_box()["height"] < 800
    assert page.inner_text("#compared") == (
        "Local volume was compared between ill (4 animals) and healthy (4 animals). No check of the study "
        "failed."
    )


def test_regions_have_one_table_with_names_and_plots_have_their_numbers(atrophy, open_alone):
    page = open_alone(atrophy.report)
    assert page.locator(".forests table").count() == 1
    assert "left Caudoputamen" in page.inner_text(".forests")
    assert page.locator("[data-strips] .axis").first.text_content() == "mean log volume ratio"
    page.select_option("#contrast", index=1)
    numbers = page.locator("#scale-numbers span").all_inner_texts()
    assert numbers[0] == "t = 5.2"  # p = 0.001 with 6 degrees of freedom
    assert numbers[2] == f"{atrophy.contrasts[1].table.peak_stat[0]:.1f}"


def test_what_is_not_significant_is_folded_away_and_not_plotted(planted, open_alone):
    found = rodentspm.results(planted.folder, threshold=0.0001)
    assert [result.clusters.significant.any() for result in found.contrasts] == [True, False]
    page = open_alone(found.report)
    for number, result in enumerate(found.contrasts):
        section = page.locator(f"section[data-contrast='{number}']")
        count = result.clusters.significant.sum()
        assert count < len(result.clusters)
        assert section.locator("tbody:visible").count() == section.locator(".strips figure").count() == count
        assert section.locator("img").count() == (2 if count else 0)


def test_each_kind_of_figure_is_saved_from_the_page(planted, open_alone):
    page = open_alone(planted.report)

    def saved(selector):
        with page.expect_download() as download:
            page.locator(f"{selector} .save").first.click()
        return download.value.path()

    slices = Image.open(saved(".figures"))
    assert (round(slices.info["dpi"][0]), slices.width > 2000) == (300, True)
    assert Image.open(saved("#viewer")).format == "PNG"
    assert len(ElementTree.parse(saved("[data-strips]")).findall(".//{*}circle")) == 10
    assert "left Caudoputamen" in "".join(ElementTree.parse(saved(".forests")).getroot().itertext())
    assert page.locator(".save").count() >= page.locator("img, .strips svg").count()
