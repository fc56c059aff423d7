"""Quick pictures by which to check a scan. The animal's left is on the left in all of them.

They are drawn with Pillow: importing matplotlib would take as long as half a registration.
"""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from rodentspm.images.grid import Grid, bounding_box
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume

# For the axis that is cut, the sides at a picture's left, right, bottom and top.
SIDES = (("P", "A", "V", "D"), ("L", "R", "V", "D"), ("L", "R", "P", "A"))
FOUR_PLANES = ((0, 0.42), (1, 0.65), (1, 0.42), (2, 0.62))
_OUTLINE, _TISSUES = (255, 140, 0), np.array([(0, 0, 0), (213, 94, 0), (255, 255, 255), (0, 114, 178)])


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
    """Slices side by side, under the borders of `regions` or, if those are `painted`, three tissues' colours.

    `planes` are the axis that is cut, and how far along the brain. With no regions, that is where `within` is
    not 0, or the volume. `levels` are black and white.
    """
    source = regions or Volume(np.nan_to_num((within or volume).data) != 0, (within or volume).grid)
    box = source.grid.box(*bounding_box(source.data > 0)) if source.data.any() else source.grid
    low, high = box.corners().min(axis=0), box.corners().max(axis=0)
    margin = 0.08 * (high - low).max() * bool(regions) + box.spacing
    corners = np.array([low - margin, high + margin])
    whole = Grid.covering(
        corners, sum(np.delete(np.ptp(corners, axis=0), axis)[0] for axis, _ in planes) / width
    )
    slices = []
    for axis, along in planes:
        first, last = np.zeros(3, int), np.array(whole.shape) - 1
        first[axis] = last[axis] = round((margin + along * (high - low)[axis]) / whole.spacing)
        plane = whole.box(first, last)
        values, labels = resample(volume, plane).data, resample(source, plane, "nearest").data
        slices.append(
            [np.nan_to_num(part, posinf=0, neginf=0).squeeze(axis).T[::-1] for part in (values, labels)]
        )
    sample = np.concatenate([values[labels > 0] for values, labels in slices])
    darkest, brightest = np.percentile(sample, (0.5, 99.5)) if sample.size else (0, 1)
    spread = (brightest - darkest) or abs(brightest) or 1
    floor, white = levels or (max(darkest - 0.4 * spread, min(darkest, 0)), brightest + 0.1 * spread)

    strip = Image.new(
        "RGB", (sum(values.shape[1] for values, _ in slices), max(len(values) for values, _ in slices))
    )
    left, font = 0, ImageFont.load_default(12 + width // 400)
    for (axis, _), (values, labels) in zip(planes, slices, strict=True):
        pixels = np.repeat(255 * ((values - floor) / (white - floor)).clip(0, 1)[..., None], 3, axis=2)
        if painted:
            pixels = np.where(
                labels[..., None] > 0, 0.5 * pixels + 0.5 * _TISSUES[labels.astype(int)], pixels
            )
        elif regions:
            pixels[(labels != np.roll(labels, 1, 0)) | (labels != np.roll(labels, 1, 1))] = _OUTLINE
        (height, across), top = values.shape, (strip.height - len(values)) // 2
        strip.paste(Image.fromarray(pixels.astype(np.uint8)), (left, top))
        places = (
            (0.1 * across, 0.12 * height),
            (0.9 * across, 0.12 * height),
            (across / 2, height - 9),
            (across / 2, 9),
        )
        for (x, y), side in zip(places, SIDES[axis], strict=True):
            ImageDraw.Draw(strip).text(
                (left + x, top + y), side, "white", font, "mm", stroke_width=1, stroke_fill="black"
            )
        left += across
    return strip


def stacked(strips: dict[str, Image.Image]) -> Image.Image:
    """Strips one above the other, each under its caption."""
    line = 12 + max(strip.width for strip in strips.values()) // 150
    width = max(strip.width for strip in strips.values())
    sheet, top = Image.new("RGB", (width, sum(strip.height + line for strip in strips.values()))), 0
    for caption, strip in strips.items():
        ImageDraw.Draw(sheet).text((4, top + 2), caption, "white", ImageFont.load_default(line - 4))
        sheet.paste(strip, (0, top + line))
        top += strip.height + line
    return sheet


def as_bytes(picture: Image.Image, kind: str = "jpeg") -> bytes:
    """A picture as the content of a file."""
    buffer = io.BytesIO()
    picture.save(buffer, kind, quality=78)
    return buffer.getvalue()
