"""The quality page of a reconstruction from sections."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from rodentspm.images.grid import Grid
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.reporting.animals import PAGE
from rodentspm.reporting.checks import PAGE_WIDTH, as_bytes, plane_strip, stacked
from rodentspm.reporting.templating import render
from rodentspm.sections.blockface.volume import Blockface
from rodentspm.sections.pictures.film import Film
from rodentspm.sections.quantities.calibration import Calibration
from rodentspm.sections.section import Section
from rodentspm.support.arguments import argument
from rodentspm.support.files import write_text

# The axis that is cut, and how far along the brain. Three of the planes cross the sections, and show steps.
_PLANES = ((0, 0.38), (0, 0.47), (1, 0.5), (2, 0.62))
_ATLAS_MARKER = "<!-- atlas -->"  # sections.html has two, between which the atlas's part goes

_SHEET_CELL = 124  # pixels, for one section in the contact sheet
_SHEET_COLUMNS = 10  # so that a section's place is easy to count
_SHEET_GAP = 4  # pixels between its sections
_MOST_IN_SHEET = 200  # sections: of more, evenly spaced ones are shown, for a lighter page
_FLAGGED_SIZE = 200  # pixels: a flagged section is shown larger

_TISSUE_DARKNESS = 0.55  # of typical tissue, from 0 for white to 1 for black, which leaves room for hot spots
_FILM_PERCENTILE = 98  # of a film's density: near its darkest tissue, since much of a film is clear
_TYPICAL_OF_DARKEST = 0.7  # the share of that density which is drawn as typical tissue
_OUTLINE_COLOUR = (255, 120, 0)  # orange, as the page says
_NUMBER_COLOUR = "#0b5cad"

_CHECKER_SQUARES = 10  # along the template's longest side
_TEMPLATE_DIMMING = 0.75  # so that the template's squares can be told from the reconstruction's

_SURFACE_VOXELS = 180  # across the brain: more show finer steps between sections, and take longer
_SURFACE_HEIGHT = 340  # pixels
_SURFACE_MARGIN = 10  # voxels at each side of a view
_SURFACE_AMBIENT = 0.2  # the brightness of a surface that is seen edge on
_SURFACE_DIFFUSE = 0.75  # what is added where it faces the viewer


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
    """Write the quality page of one brain's sections, and return its path.

    `lines` sum up the reconstruction. `views` are the stack before and after alignment, by their captions.
    `notes` flag sections by their index. `colours` (X, Y, Z, 3) show the fibres' directions.
    """
    resliced = {caption: _strip(view) for caption, view in views.items()}
    surfaces = {caption: _surface_picture(view) for caption, view in views.items()}
    flagged = [
        (sections[index].picture.name, note, as_bytes(_thumbnail(sections[index], _FLAGGED_SIZE)))
        for index, note in sorted(notes.items())
    ]
    step = 1 + len(sections) // _MOST_IN_SHEET
    page = render(
        "sections.html",
        title=title,
        lines=lines,
        warnings=warnings,
        views=as_bytes(stacked(resliced)),
        surfaces=as_bytes(stacked(surfaces)),
        flagged=flagged,
        table_argument=argument("table"),
        sheet=as_bytes(_contact_sheet(sections[::step])),
        step=step,
        block=as_bytes(_strip(block.photographs, block.mask)) if block else None,
        colours=as_bytes(_colour_strip(colours)) if colours else None,
        films=[as_bytes(_film_picture(film)) for film in films],
        curves=_calibration_plot(calibrations) if calibrations else None,
    )
    return write_text(path, page)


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
    """Put the registration to an atlas into the quality page in `folder`, in place of any earlier one.

    The part shows a `line` of text, a checkerboard of the `template` with each of the `stages`, the `regions`
    on the reconstructed `volume`, and the pictures of `structures` in 3D.
    """
    square_size = max(template.grid.shape) // _CHECKER_SQUARES
    shows_template = (np.indices(template.grid.shape) // square_size).sum(axis=0) % 2 == 0
    boards = {}
    for caption, stage in stages.items():
        board = Volume(np.where(shows_template, _TEMPLATE_DIMMING * template.data, stage.data), stage.grid)
        boards[caption] = plane_strip(board, within=template, width=PAGE_WIDTH, planes=_PLANES)
    atlas_part = render(
        "section_atlas.html",
        line=line,
        warnings=warnings,
        boards=as_bytes(stacked(boards)),
        labelled=as_bytes(_strip(volume, regions)),
        structures=structures,
    )
    before, _, rest = (folder / PAGE).read_text(encoding="utf-8").partition(_ATLAS_MARKER)
    after = rest.rpartition(_ATLAS_MARKER)[2]
    write_text(folder / PAGE, _ATLAS_MARKER.join([before, atlas_part, after]))


def _strip(volume: Volume, regions: Volume | None = None) -> Image.Image:
    return plane_strip(volume, regions, width=PAGE_WIDTH, planes=_PLANES)


def _colour_strip(colours: Volume) -> Image.Image:
    """Draw slices of an RGB volume (X, Y, Z, 3), channel by channel."""
    brain = Volume(colours.data.max(axis=3), colours.grid)
    channels = []
    for values in np.moveaxis(colours.data, 3, 0):
        channel = Volume(values, colours.grid)
        strip = plane_strip(channel, within=brain, width=PAGE_WIDTH, planes=_PLANES, levels=(0, 255))
        channels.append(strip.convert("L"))
    return Image.merge("RGB", channels)


def _dark_on_white(density: np.ndarray, typical: float) -> Image.Image:
    """Draw optical density as it looks on film, with the `typical` density of tissue in mid-grey."""
    brightness = (1 - _TISSUE_DARKNESS * density / (typical or 1)).clip(0, 1)
    return Image.fromarray((255 * brightness).astype(np.uint8)).convert("RGB")


def _thumbnail(section: Section, size: int) -> Image.Image:
    """Draw a section as it was given, at most `size` pixels long, with the outline of the tissue kept."""
    density = section.reduced.density
    mask = section.mask
    pixels = np.array(_dark_on_white(density, float(np.median(density[mask]))))
    pixels[ndimage.binary_dilation(mask) & ~mask] = _OUTLINE_COLOUR
    picture = Image.fromarray(pixels)
    picture.thumbnail((size, size))
    return picture


def _contact_sheet(sections: Sequence[Section]) -> Image.Image:
    """Draw the sections in rows, each marked with its position in the series."""
    row_count = math.ceil(len(sections) / _SHEET_COLUMNS)
    sheet = Image.new("RGB", (_SHEET_COLUMNS * _SHEET_CELL, row_count * _SHEET_CELL), "white")
    font = ImageFont.load_default(13)
    for index, section in enumerate(sections):
        row, column = divmod(index, _SHEET_COLUMNS)
        corner = (column * _SHEET_CELL, row * _SHEET_CELL)
        sheet.paste(_thumbnail(section, _SHEET_CELL - _SHEET_GAP), corner)
        ImageDraw.Draw(sheet).text(corner, str(section.position), _NUMBER_COLOUR, font)
    return sheet


def _film_picture(film: Film) -> Image.Image:
    """Draw a whole film, with a numbered box around each section that was cut from it."""
    darkest = float(np.percentile(film.overview, _FILM_PERCENTILE))
    picture = _dark_on_white(film.overview, _TYPICAL_OF_DARKEST * darkest)
    zoom = PAGE_WIDTH / picture.width
    picture = picture.resize((PAGE_WIDTH, round(picture.height * zoom)))
    draw = ImageDraw.Draw(picture)
    font = ImageFont.load_default(14)
    for section in film.sections:
        top, bottom, left, right = np.array(section.box) * zoom / film.factor
        draw.rectangle((left, top, right, bottom), outline=_OUTLINE_COLOUR)
        draw.text((left + 2, top), str(section.part), _NUMBER_COLOUR, font)
    return picture


def _surface_picture(volume: Volume) -> Image.Image:
    """Draw the brain's surface from the right and from above, with the front to the right."""
    corners = volume.grid.corners()
    grid = Grid.covering(corners, np.ptp(corners[:, :2], axis=0).max() / _SURFACE_VOXELS)
    tissue = Volume((np.nan_to_num(volume.data) > 0).astype(np.float32), volume.grid)
    inside = resample(tissue, grid).data > 0.5
    from_the_right = inside[::-1].transpose(2, 1, 0)[::-1]
    from_above = inside[:, :, ::-1]
    views = [_shade_surface(from_the_right), _shade_surface(from_above)]

    height = max(map(len, views))
    margins = (_SURFACE_MARGIN, _SURFACE_MARGIN)
    pixels = np.hstack([np.pad(view, ((0, height - len(view)), margins)) for view in views])
    width = round(pixels.shape[1] * _SURFACE_HEIGHT / height)
    return Image.fromarray(pixels.astype(np.uint8)).resize((width, _SURFACE_HEIGHT))


def _shade_surface(inside: np.ndarray) -> np.ndarray:
    """Return the grey levels of a mask (rows, columns, depth), as it looks when lit from the viewer."""
    depth = ndimage.gaussian_filter(inside.argmax(axis=2).astype(float), 1)
    squared_slope = np.square(np.gradient(depth)).sum(axis=0)
    brightness = _SURFACE_AMBIENT + _SURFACE_DIFFUSE / np.sqrt(1 + squared_slope)
    return 255 * inside.any(axis=2) * brightness


def _calibration_plot(calibrations: Sequence[Calibration]) -> bytes:
    """Plot each film's standards and the curve through them, as PNG."""
    from rodentspm.reporting.saving import encode, new_figure  # matplotlib is slow to import

    figure = new_figure(5.5, 3.4, layout="constrained")
    panel = figure.subplots()
    for calibration in calibrations:
        grey = np.linspace(calibration.grey.min(), calibration.grey.max(), 200)
        (curve,) = panel.plot(grey, calibration(grey), linewidth=1)
        panel.plot(calibration.grey, calibration.activity, "o", color=curve.get_color(), markersize=4)
        last_standard = (calibration.grey[-1], calibration.activity[-1])
        panel.annotate(calibration.film, last_standard, size=8, parse_math=False)
    panel.set_xlabel("grey level")
    panel.set_ylabel(calibrations[0].unit, parse_math=False)
    return encode(figure, "png")
