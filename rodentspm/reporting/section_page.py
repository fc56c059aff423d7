"""The quality page of a reconstruction from sections."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from rodentspm.images.grid import Grid
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.reporting.animals import PAGE
from rodentspm.reporting.checks import as_bytes, plane_strip, stacked
from rodentspm.reporting.templating import render
from rodentspm.sections.blockface.volume import Blockface
from rodentspm.sections.pictures.film import Film
from rodentspm.sections.quantities.calibration import Calibration
from rodentspm.sections.section import Section
from rodentspm.support.files import write_text

_PLANES, _WIDTH = ((0, 0.38), (0, 0.47), (1, 0.5), (2, 0.62)), 1240
_ATLAS_PART = "<!-- atlas -->"
_THUMBNAIL, _ACROSS, _MOST_SHOWN = 124, 10, 200


def write_section_page(
    path: Path,
    title: str,
    lines: Sequence[str],
    warnings: Sequence[str],
    views: dict[str, Volume],
    sections: Sequence[Section],
    notes: dict[int, str],
    films: Sequence[Film],
    calibrations: Sequence[Calibration],
    block: Blockface | None,
    colours: Volume | None,
) -> Path:
    """`views` are the stack before and after, by their captions. `notes` flag sections by their index.

    `colours` (X, Y, Z, 3) show the fibres' directions.
    """
    step = 1 + len(sections) // _MOST_SHOWN
    content: dict[str, Any] = {
        "views": as_bytes(
            stacked(
                {caption: plane_strip(view, width=_WIDTH, planes=_PLANES) for caption, view in views.items()}
            )
        ),
        "surfaces": as_bytes(stacked({caption: _surface(view) for caption, view in views.items()})),
        "flagged": [
            (sections[index].picture.name, note, as_bytes(_thumbnail(sections[index], 200)))
            for index, note in sorted(notes.items())
        ],
        "sheet": as_bytes(_sheet(sections[::step])),
        "step": step,
        "block": block and as_bytes(plane_strip(block.photographs, block.mask, width=_WIDTH, planes=_PLANES)),
        "colours": colours and as_bytes(_coloured(colours)),
        "films": [as_bytes(_film(film)) for film in films],
        "curves": _curves(calibrations) if calibrations else None,
    }
    return write_text(path, render("sections.html", title=title, lines=lines, warnings=warnings, **content))


def add_atlas_part(
    folder: Path,
    line: str,
    warnings: Sequence[str],
    template: Volume,
    stages: dict[str, Volume],
    volume: Volume,
    regions: Volume,
    structures: dict[str, bytes],
) -> None:
    """Put into the page a checkerboard of the `template` and each of the `stages`, the `regions` on the
    `volume`, and 3D views.
    """
    squares = (np.indices(template.grid.shape) // (max(template.grid.shape) // 10)).sum(axis=0) % 2 == 0
    boards = {
        caption: plane_strip(
            Volume(np.where(squares, 0.75 * template.data, stage.data), stage.grid),
            within=template,
            width=_WIDTH,
            planes=_PLANES,
        )
        for caption, stage in stages.items()
    }
    labelled = as_bytes(plane_strip(volume, regions, width=_WIDTH, planes=_PLANES))
    before, _, rest = (folder / PAGE).read_text(encoding="utf-8").partition(_ATLAS_PART)
    added = render(
        "section_atlas.html",
        line=line,
        warnings=warnings,
        boards=as_bytes(stacked(boards)),
        labelled=labelled,
        structures=structures,
    )
    write_text(folder / PAGE, _ATLAS_PART.join([before, added, rest.rpartition(_ATLAS_PART)[2]]))


def _coloured(colours: Volume) -> Image.Image:
    shown, strips = Volume(colours.data.max(axis=3), colours.grid), []
    for channel in np.moveaxis(colours.data, 3, 0):
        strips.append(
            plane_strip(
                Volume(channel, colours.grid), within=shown, width=_WIDTH, planes=_PLANES, levels=(0, 255)
            ).convert("L")
        )
    return Image.merge("RGB", strips)


def _as_film(density: np.ndarray, level: float) -> Image.Image:
    return Image.fromarray((255 * (1 - 0.55 * density / (level or 1)).clip(0, 1)).astype(np.uint8)).convert(
        "RGB"
    )


def _thumbnail(section: Section, size: int) -> Image.Image:
    """The picture as it was given, with the outline that was kept."""
    density, mask = section.reduced.density, section.mask
    pixels = np.array(_as_film(density, float(np.median(density[mask]))))
    pixels[ndimage.binary_dilation(mask) & ~mask] = (255, 120, 0)
    picture = Image.fromarray(pixels)
    picture.thumbnail((size, size))
    return picture


def _sheet(sections: Sequence[Section]) -> Image.Image:
    sheet = Image.new("RGB", (_ACROSS * _THUMBNAIL, -(-len(sections) // _ACROSS) * _THUMBNAIL), "white")
    for index, section in enumerate(sections):
        corner = (index % _ACROSS * _THUMBNAIL, index // _ACROSS * _THUMBNAIL)
        sheet.paste(_thumbnail(section, _THUMBNAIL - 4), corner)
        ImageDraw.Draw(sheet).text(corner, str(section.position), "#0b5cad", ImageFont.load_default(13))
    return sheet


def _film(film: Film) -> Image.Image:
    picture = _as_film(film.overview, 0.7 * float(np.percentile(film.overview, 98)))
    zoom = _WIDTH / picture.width
    picture = picture.resize((_WIDTH, round(picture.height * zoom)))
    for section in film.sections:
        top, bottom, left, right = np.array(section.box) * zoom / film.factor
        ImageDraw.Draw(picture).rectangle((left, top, right, bottom), outline="#ff7800")
        ImageDraw.Draw(picture).text(
            (left + 2, top), str(section.part), "#0b5cad", ImageFont.load_default(14)
        )
    return picture


def _surface(volume: Volume) -> Image.Image:
    """The brain's surface from the right and from above, lit from the viewer, with the front to the right."""
    corners = volume.grid.corners()
    grid = Grid.covering(corners, np.ptp(corners[:, :2], axis=0).max() / 180)
    inside = (
        resample(Volume((np.nan_to_num(volume.data) > 0).astype(np.float32), volume.grid), grid).data > 0.5
    )
    pictures = []
    for seen in (inside[::-1].transpose(2, 1, 0)[::-1], inside[:, :, ::-1]):
        slopes = np.gradient(ndimage.gaussian_filter(seen.argmax(axis=2).astype(float), 1))
        pictures.append(255 * seen.any(axis=2) * (0.2 + 0.75 / np.sqrt(1 + np.square(slopes).sum(axis=0))))
    height = max(map(len, pictures))
    whole = np.hstack([np.pad(one, ((0, height - len(one)), (10, 10))) for one in pictures])
    return Image.fromarray(whole.astype(np.uint8)).resize((round(whole.shape[1] * 340 / height), 340))


def _curves(calibrations: Sequence[Calibration]) -> bytes:
    from rodentspm.reporting.saving import encode, new_figure

    figure = new_figure(5.5, 3.4, layout="constrained")
    panel = figure.subplots()
    for one in calibrations:
        grey = np.linspace(one.grey.min(), one.grey.max(), 200)
        (line,) = panel.plot(grey, one(grey), linewidth=1)
        panel.plot(one.grey, one.activity, "o", color=line.get_color(), markersize=4)
        panel.annotate(one.film, (one.grey[-1], one.activity[-1]), size=8, parse_math=False)
    panel.set_xlabel("grey level")
    panel.set_ylabel(calibrations[0].unit, parse_math=False)
    return encode(figure, "png")
