"""Opening a thresholded map from any tool, with the brain to draw it on."""

from pathlib import Path

import numpy as np

from rodentspm.analysis.preprocess.common_space import known_template, named_space
from rodentspm.analysis.results_folder import MEAN
from rodentspm.images.foreground import find_foreground
from rodentspm.images.header_scale import infer_scale
from rodentspm.images.reading import ImageFile, ImageLike, open_image
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.reporting.backdrop import Backdrop
from rodentspm.spaces.atlas import Atlas, atlas_of_space
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, require_between
from rodentspm.support.notices import log

_LEAST_INSIDE = 0.5  # a share of a map's voxels; with fewer in the brain, it lies in another space
_MOST_OF_BRAIN = 0.6  # a share of the brain's volume; a map that fills more was probably not thresholded
_HEADER_SCALES = (1.0, 10.0, 1000.0)  # true size, multiplied for SPM, and microns
_WIDEST_VIEW = 3  # times the template's field of view; a map that is wider has a larger header scale
_COARSEST_VOXEL = 0.7  # true mm; coarser than a rodent's map, and finer than 0.1 mm under x10 headers


def open_map(
    image: ImageLike | ImageFile,
    threshold: float | None,
    atlas: str | None,
    background: ImageLike | None,
    scale: float | None,
) -> tuple[Volume, Backdrop]:
    """Return a map in true mm, with 0 where its magnitude is within `threshold`, and what to draw it on."""
    if scale is not None:
        require_between(argument("scale"), scale, 0)
    if threshold is not None and not 0 <= threshold < np.inf:
        raise InputError(f"{argument('threshold')} is a magnitude, 0 or more, not {threshold:g}.")
    file = open_image(image)
    values = np.nan_to_num(file.values(), posinf=0, neginf=0)
    values[np.abs(values) <= (threshold or 0)] = 0
    background_file = None if background is None else open_image(background)
    space = named_space([file], atlas)
    template = known_template(space)
    if template:
        return _map_in_space(file, values, template, atlas_of_space(space, atlas), background_file, scale)

    background_file = background_file or _background_beside(file)
    scale = scale or infer_scale(background_file or file, None, None, None)[1]
    volume = Volume(values, file.grid.scaled(1 / scale))
    _warn_if_empty(file, values)
    if background_file is None:
        raise InputError(
            f"{file.label} does not name its space. If it lies in an atlas's, say so with "
            f"{argument('atlas')}; or give a {argument('background')} that is stored with its header."
        )
    anatomy = _read_background(background_file, scale, file, volume)
    brain = Volume(find_foreground(anatomy.data, background_file.label).mask, anatomy.grid)
    return volume, Backdrop(anatomy, brain, atlas_of_space(space, atlas), False)


def _map_in_space(
    file: ImageFile,
    values: np.ndarray,
    template: TemplateSet,
    atlas: Atlas | None,
    background: ImageFile | None,
    scale: float | None,
) -> tuple[Volume, Backdrop]:
    """Place a map in a known space, and refuse one that then misses the brain."""
    volume = Volume(values, file.grid.scaled(1 / (scale or _scale_in(template, file))))
    if values.any() and _share_inside(volume, template.mask) < _LEAST_INSIDE:
        raise InputError(
            f"{file.label} lies mostly outside the brain of the space '{template.frame.label}', whose "
            f"origin is bregma. Check {argument('scale')}, or register it first."
        )
    _warn_if_empty(file, values)
    brain_volume = template.mask.data.sum() * template.mask.grid.voxel_volume
    if np.count_nonzero(values) * volume.grid.voxel_volume > _MOST_OF_BRAIN * brain_volume:
        log.warning(
            "%s fills most of the brain. Give a %s, which is a value of the map and no p-value.",
            file.label,
            argument("threshold"),
        )
    anatomy = template.image
    if background is not None:
        anatomy = _read_background(background, _scale_in(template, background), file, volume)
    return volume, Backdrop(anatomy, template.mask, atlas, template.from_bregma)


def _warn_if_empty(file: ImageFile, values: np.ndarray) -> None:
    if file.path and not values.any():  # a blank map in memory stands for "draw the atlas alone"
        log.warning("%s has nothing above the threshold.", file.label)


def _read_background(background: ImageFile, scale: float, file: ImageFile, volume: Volume) -> Volume:
    """Read the background in true mm, and refuse one whose field of view misses the map's `volume`."""
    anatomy = background.volume(scale)
    field_of_view = Volume(np.ones(anatomy.grid.shape, bool), anatomy.grid)
    if volume.data.any() and _share_inside(volume, field_of_view) < _LEAST_INSIDE:
        raise InputError(
            f"{file.label} lies outside the background {background.label}. They need one space and scale."
        )
    return anatomy


def _background_beside(file: ImageFile) -> ImageFile | None:
    """Return the mean image, or else the mask, of the results folder that a map lies in."""
    if not file.path:
        return None
    for name in (MEAN, "mask.nii"):
        path = Path(file.path).with_name(name)
        if path.is_file():
            candidate = open_image(path)
            if candidate.grid.matches(file.grid):
                return candidate
    return None


def _share_inside(volume: Volume, mask: Volume) -> float:
    """Return the share of a map's nonzero voxels that lie in a mask."""
    return float(resample(mask, volume.grid, "nearest").data[volume.data != 0].mean())


def _scale_in(template: TemplateSet, file: ImageFile) -> float:
    """Return the smallest header scale at which an image's field of view and voxels suit the space."""
    view_ratio = (
        np.ptp(file.grid.corners(), axis=0).max() / np.ptp(template.mask.grid.corners(), axis=0).max()
    )
    for scale in _HEADER_SCALES:
        # A cropped map has a small field of view, but not small voxels.
        if view_ratio / scale < _WIDEST_VIEW and file.grid.voxel_size.min() / scale < _COARSEST_VOXEL:
            if scale != 1:
                log.warning(
                    "%s: a header scale of x%g is assumed. Give %s if that is wrong.",
                    file.label,
                    scale,
                    argument("scale"),
                )
            return scale
    return 1.0
