"""Figures for a paper.

Each is a matplotlib figure, 183 mm wide at most, with the animal's left on the left.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import nibabel as nib
import numpy as np
from matplotlib.figure import Figure

from rodentspm.analysis.results.external_maps import open_map
from rodentspm.analysis.results.findings import Analysis, ContrastResult, shown_in
from rodentspm.analysis.results.inference import open_stored
from rodentspm.images.grid import transform_points
from rodentspm.images.reading import ImageLike
from rodentspm.images.resampling import resample
from rodentspm.images.species import find_species
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.reporting.backdrop import Backdrop, Overlay
from rodentspm.reporting.design_figure import design_figure
from rodentspm.reporting.glass import glass_figure
from rodentspm.reporting.rendering import rendering_figure
from rodentspm.reporting.slices import MOST_CUTS, PLANES, choose_cuts, planes_figure, slice_figure
from rodentspm.spaces.atlas import load_atlas
from rodentspm.spaces.template_set import load_template_set
from rodentspm.support.errors import InputError, require_between, require_choice, unknown_name
from rodentspm.support.files import PathLike

Map: TypeAlias = ImageLike | ContrastResult

_OPTIONS = ("negative", "threshold", "label", "atlas", "background", "scale")


def plot_slices(
    image: Map | None = None,
    cuts: int | Sequence[float] = 8,
    *,
    plane: str = "coronal",
    columns: int = 4,
    outlines: bool = True,
    title: str = "",
    **options: Any,
) -> Figure:
    """Draw a map on a series of slices, labelled in mm from bregma. Save it with `.savefig("a.pdf")`.

    Parameters
    ----------
    image
        A thresholded map, or a `ContrastResult` for its significant clusters. Positive values are red to
        yellow, and negative ones blue. With None, the atlas alone is drawn.
    cuts
        The slices' positions in true mm, or how many to choose.
    plane
        "coronal", "sagittal" or "horizontal".
    columns
        Slices to a row.
    outlines
        Draw the atlas's main divisions.

    Other Parameters
    ----------------
    negative : map or ContrastResult
        The opposite contrast, drawn in blue.
    threshold : float
        Hide the values of no greater magnitude.
    label : str
        The title of the colour bar.
    atlas : str
        The atlas in whose space the map lies, unless it says so itself.
    background : path or image
        What to draw on, in place of the space's template.
    scale : float
        Header units to a true millimetre. Detected by default.
    """
    require_choice("--plane", plane, PLANES)
    require_between("--columns", columns, 0, MOST_CUTS + 1)
    (overlay, backdrop), axis = _open(image, options), PLANES.index(plane)
    if isinstance(cuts, int):
        require_between("The number of slices", cuts, 0, MOST_CUTS + 1)
        cuts = choose_cuts(overlay, backdrop, axis, cuts)
    return slice_figure(
        overlay, backdrop, axis, np.ravel(cuts).tolist(), columns=columns, outlines=outlines, title=title
    )


def plot_planes(
    image: Map | None = None,
    at: Sequence[float] | None = None,
    *,
    outlines: bool = True,
    title: str = "",
    **options: Any,
) -> Figure:
    """Draw three planes through the point `at` (x, y, z in true mm), by default the map's strongest voxel.

    See `plot_slices` for the other arguments.
    """
    overlay, backdrop = _open(image, options)
    if at is None:
        values, grid = overlay.volume.data, overlay.volume.grid
        peak = transform_points(grid.affine, np.array(np.unravel_index(np.abs(values).argmax(), grid.shape)))
        at = (peak if values.any() else backdrop.centre).tolist()
    if np.shape(at) != (3,):
        raise InputError(f"--at takes x, y and z in true mm, not {at}.")
    return planes_figure(overlay, backdrop, at, outlines=outlines, title=title)


def plot_glass_brain(image: Map, *, title: str = "", **options: Any) -> Figure:
    """Draw SPM's maximum-intensity projections in the brain's outline.

    See `plot_slices` for the arguments.
    """
    return glass_figure(*_open(image, options), title)


def plot_rendering(image: Map, *, title: str = "", **options: Any) -> Figure:
    """Draw the clusters in 3D inside the brain's surface. See `plot_slices` for the arguments."""
    return rendering_figure(*_open(image, options), title)


def plot_design(analysis: Analysis | PathLike) -> Figure:
    """Draw the design matrix of an analysis, or of a results folder, ours or SPM's."""
    stored = open_stored(analysis.folder if isinstance(analysis, Analysis) else Path(analysis))
    return design_figure(stored.design.matrix, stored.scan_names, stored.design.columns)


def load_template(species: str, kind: str = "template") -> nib.Nifti1Image:
    """A bundled image in true mm, as for nilearn's `bg_img` or `mask_img`.

    `kind` is "template", "mask", or a tissue: "grey", "white", "csf", "skull", "soft" or "background".
    """
    space = load_template_set(find_species(species).name)
    volumes = {"template": space.image, "mask": space.mask, **space.tissues}
    require_choice("kind", kind, volumes)
    return make_image(volumes[kind].data, volumes[kind].grid, space.frame.key)


def _open(image: Map | None, options: dict[str, Any]) -> tuple[Overlay, Backdrop]:
    for name in options:
        if name not in _OPTIONS:
            raise unknown_name("option", name, _OPTIONS)
    if image is None:
        atlas = load_atlas(*filter(None, [options.get("atlas")]))
        mask = load_template_set(atlas.space).mask
        image = make_image(np.zeros_like(mask.data), mask.grid, atlas.space)
    volume, backdrop, label = _one(image, options)
    if options.get("negative") is not None:
        other = resample(_one(options["negative"], options)[0], volume.grid, "nearest").data
        volume = Volume(np.where(other > 0, -other, volume.data), volume.grid)
    return Overlay(volume, options.get("label") or label), backdrop


def _one(image: Map, options: dict[str, Any]) -> tuple[Volume, Backdrop, str]:
    threshold, atlas, background, scale = (
        options.get(name) for name in ("threshold", "atlas", "background", "scale")
    )
    if not isinstance(image, ContrastResult):
        return *open_map(image, threshold, atlas, background, scale), ""
    finding, backdrop = shown_in(image)
    volume = finding.map_of(finding.leading.index)
    if background is not None:
        backdrop = open_map(image.image, None, atlas, background, 1.0)[1]
    return (
        Volume(volume.data * (np.abs(volume.data) > (threshold or 0)), volume.grid),
        backdrop,
        finding.symbol,
    )
