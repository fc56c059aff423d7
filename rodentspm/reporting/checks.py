"""Quick pictures by which to check a scan. The animal's left is on the left in all of them.

They are drawn with Pillow: importing matplotlib would take as long as half a registration.
"""

import io
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from rodentspm.images.grid import Grid, bounding_box
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume

# For the axis that is cut, the sides at a picture's left, right, bottom and top.
SIDES = (("P", "A", "V", "D"), ("L", "R", "V", "D"), ("L", "R", "P", "A"))
# The axis that is cut, and how far along the brain: a sagittal plane, two coronal ones and a horizontal one.
FOUR_PLANES = ((0, 0.42), (1, 0.65), (1, 0.42), (2, 0.62))
PAGE_WIDTH = 1240  # pixels, for a picture that spans a report or a quality page

_OUTLINE_COLOUR = (255, 140, 0)  # orange, as the pages' captions say
# By label: nothing, then vermilion, white and blue for three tissues.
_TISSUE_COLOURS = np.array([(0, 0, 0), (213, 94, 0), (255, 255, 255), (0, 114, 178)])
_MARGIN = 0.08  # of the regions' longest side: shows what lies just outside an outline
_WINDOW_PERCENTILES = (0.5, 99.5)  # of the values in the regions: extreme voxels must not set the contrast
_BLACK_BELOW = 0.4  # of that window: black lies so far under it, so that dark tissue differs from background
_WHITE_ABOVE = 0.1  # of that window: white lies so far over it, so that bright tissue keeps its detail
_JPEG_QUALITY = 78  # of 100: higher keeps outlines crisper, and makes a page of many animals heavier


class _Slice(NamedTuple):
    """A plane that cuts `axis`: its `values` and its regions' `labels`, as rows of pixels from the top."""

    axis: int
    values: np.ndarray
    labels: np.ndarray


def plane_strip(
    volume: Volume,
    regions: Volume | None = None,
    *,
    width: int = 840,
    planes: Sequence[tuple[int, float]] = FOUR_PLANES,
    painted: bool = False,
    within: Volume | None = None,
    levels: tuple[float, float] | None = None,
) -> Image.Image:
    """Draw slices of a volume side by side.

    Parameters
    ----------
    volume
        The image, which is drawn in grey.
    regions
        Labels or a mask, on any grid, whose borders are drawn over the slices. They also say where the brain
        lies.
    width
        About how wide the strip is, in pixels.
    planes
        For each slice, the axis that is cut and how far along the brain it lies, from 0 to 1.
    painted
        Whether the regions are three tissues, to be filled with colours in place of borders.
    within
        With no regions, the brain lies where this image is not 0. By default it is the volume itself.
    levels
        The values that are drawn black and white. By default they follow from the values in the brain.
    """
    if regions:
        brain = regions
    else:
        extent = within or volume
        brain = Volume(np.nan_to_num(extent.data) != 0, extent.grid)
    slices = _cut_slices(volume, brain, planes, width, margin_share=_MARGIN if regions else 0)
    black, white = levels or _grey_levels(slices)

    strip_width = sum(plane.values.shape[1] for plane in slices)
    strip_height = max(len(plane.values) for plane in slices)
    strip = Image.new("RGB", (strip_width, strip_height))
    font = ImageFont.load_default(12 + width // 400)
    left = 0
    for plane in slices:
        grey = 255 * ((plane.values - black) / (white - black)).clip(0, 1)
        pixels = np.repeat(grey[..., None], 3, axis=2)
        if painted:
            pixels = _tinted(pixels, plane.labels)
        elif regions:
            pixels[_borders(plane.labels)] = _OUTLINE_COLOUR
        top = (strip_height - len(pixels)) // 2
        strip.paste(Image.fromarray(pixels.astype(np.uint8)), (left, top))
        _mark_sides(strip, plane, left, top, font)
        left += pixels.shape[1]
    return strip


def stacked(strips: dict[str, Image.Image]) -> Image.Image:
    """Put strips one above the other, each under the caption that is its key."""
    width = max(strip.width for strip in strips.values())
    caption_height = 12 + width // 150
    height = sum(strip.height + caption_height for strip in strips.values())
    sheet = Image.new("RGB", (width, height))
    font = ImageFont.load_default(caption_height - 4)
    top = 0
    for caption, strip in strips.items():
        ImageDraw.Draw(sheet).text((4, top + 2), caption, "white", font)
        sheet.paste(strip, (0, top + caption_height))
        top += strip.height + caption_height
    return sheet


def as_bytes(picture: Image.Image, kind: str = "jpeg") -> bytes:
    """Encode a picture as the content of a file of this `kind`."""
    buffer = io.BytesIO()
    picture.save(buffer, kind, quality=_JPEG_QUALITY)
    return buffer.getvalue()


def _cut_slices(
    volume: Volume, brain: Volume, planes: Sequence[tuple[int, float]], width: int, margin_share: float
) -> list[_Slice]:
    """Sample `planes` around the `brain`, with pixels of such a size that together they are `width` wide."""
    box = brain.grid.box(*bounding_box(brain.data > 0)) if brain.data.any() else brain.grid
    low = box.corners().min(axis=0)
    high = box.corners().max(axis=0)
    margin = margin_share * (high - low).max() + box.spacing
    corners = np.array([low - margin, high + margin])
    size_mm = np.ptp(corners, axis=0)
    strip_width_mm = sum(np.delete(size_mm, axis)[0] for axis, _ in planes)
    pixel_grid = Grid.covering(corners, strip_width_mm / width)

    slices = []
    for axis, along in planes:
        index = round((margin + along * (high - low)[axis]) / pixel_grid.spacing)
        first = np.zeros(3, int)
        last = np.array(pixel_grid.shape) - 1
        first[axis] = last[axis] = index
        plane = pixel_grid.box(first, last)
        values = _as_pixel_rows(resample(volume, plane).data, axis)
        labels = _as_pixel_rows(resample(brain, plane, "nearest").data, axis)
        slices.append(_Slice(axis, values, labels))
    return slices


def _as_pixel_rows(plane: np.ndarray, axis: int) -> np.ndarray:
    """Turn a volume that is one voxel thick along `axis` into finite rows of pixels, from the top."""
    return np.nan_to_num(plane, posinf=0, neginf=0).squeeze(axis).T[::-1]


def _grey_levels(slices: Sequence[_Slice]) -> tuple[float, float]:
    """Choose the values to draw black and white, from the values in the brain."""
    in_brain = np.concatenate([plane.values[plane.labels > 0] for plane in slices])
    darkest, brightest = np.percentile(in_brain, _WINDOW_PERCENTILES) if in_brain.size else (0, 1)
    window = brightest - darkest
    if not window:  # a flat image
        window = abs(brightest) or 1
    lowest_black = min(darkest, 0)  # the background of a positive image stays black
    return max(darkest - _BLACK_BELOW * window, lowest_black), brightest + _WHITE_ABOVE * window


def _tinted(pixels: np.ndarray, tissues: np.ndarray) -> np.ndarray:
    """Mix each tissue's colour half and half into the grey pixels."""
    mixed = 0.5 * pixels + 0.5 * _TISSUE_COLOURS[tissues.astype(int)]
    return np.where(tissues[..., None] > 0, mixed, pixels)


def _borders(labels: np.ndarray) -> np.ndarray:
    """Mark the pixels whose label differs from that of the pixel above or to the left."""
    return (labels != np.roll(labels, 1, 0)) | (labels != np.roll(labels, 1, 1))


def _mark_sides(
    strip: Image.Image, plane: _Slice, left: int, top: int, font: ImageFont.FreeTypeFont | ImageFont.ImageFont
) -> None:
    """Letter the four sides of a slice whose corner lies at (`left`, `top`) in the strip."""
    height, width = plane.values.shape
    # The left and right letters stand in the upper corners, which the brain leaves free.
    places = (
        (0.1 * width, 0.12 * height),
        (0.9 * width, 0.12 * height),
        (width / 2, height - 9),
        (width / 2, 9),
    )
    draw = ImageDraw.Draw(strip)
    for (x, y), side in zip(places, SIDES[plane.axis], strict=True):
        draw.text((left + x, top + y), side, "white", font, "mm", stroke_width=1, stroke_fill="black")
