"""Pictures of images as their headers place them, by which to look at a scan or check a registration."""

from collections.abc import Sequence

import numpy as np
from PIL import Image
from scipy import ndimage

from rodentspm.images.foreground import find_foreground
from rodentspm.images.reading import ImageFile
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.reporting.checks import PAGE_WIDTH, plane_strip, stacked
from rodentspm.support.errors import InputError

CaptionedImages = Sequence[tuple[str, ImageFile]]

_OUTLINE_BLUR = 1.0  # voxels: the blur before thresholding, so that noise leaves no specks in the outline


def plain_picture(images: CaptionedImages) -> Image.Image:
    """Draw four slices of each image, under its caption and its grid."""
    strips = {}
    for number, (caption, file) in enumerate(images, 1):
        strips[f"{number}. {caption}: {file.grid.describe()}"] = plane_strip(file.volume(), width=PAGE_WIDTH)
    return stacked(strips)


def outlined_picture(images: CaptionedImages) -> Image.Image:
    """Draw the same four slices of each image, under its caption, with the outline of the first image."""
    outline = _outline(images[0][1])
    strips = {}
    for number, (caption, file) in enumerate(images, 1):
        volume = file.volume()
        if number == 1:
            remark = ", whose outline is drawn in orange"
        elif _reaches(volume, outline):
            remark = ""
        else:
            remark = ", which has nothing within the outline"
        strips[f"{number}. {caption}{remark}"] = plane_strip(volume, outline, width=PAGE_WIDTH)
    return stacked(strips)


def _outline(file: ImageFile) -> Volume:
    """Make the mask of what stands out from an image's background. For a blank image it is the whole grid."""
    values = np.nan_to_num(file.values(), posinf=0, neginf=0)
    try:
        mask = find_foreground(ndimage.gaussian_filter(values, _OUTLINE_BLUR), file.label).mask
    except InputError:  # the image is blank
        mask = np.ones(file.grid.shape, bool)
    return Volume(mask, file.grid)


def _reaches(volume: Volume, outline: Volume) -> bool:
    """Tell whether a volume has any value but 0 within an outline."""
    values = resample(volume, outline.grid, "nearest").data
    return bool(np.nan_to_num(values[outline.data]).any())
