"""Figures for a paper.

Each is a matplotlib figure, 183 mm wide at most, with the animal's left on the left.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import nibabel as nib
import numpy as np
from matplotlib.figure import Figure

from rodentspm.analysis.results.analysis import Analysis, ContrastResult, shown_in
from rodentspm.analysis.results.external_maps import open_map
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
from rodentspm.support.arguments import argument, explains_unknown_arguments
from rodentspm.support.errors import InputError, require_between, require_choice
from rodentspm.support.files import PathLike

Map: TypeAlias = ImageLike | ContrastResult


class _MapOptions(NamedTuple):
    """How a map is read, in the order that `open_map` takes."""

    threshold: float | None
    atlas: str | None
    background: ImageLike | None
    scale: float | None


@explains_unknown_arguments
def plot_slices(
    image: Map | None = None,
    cuts: int | Sequence[float] = 8,
    *,
    plane: str = "coronal",
    columns: int = 4,
    outlines: bool = True,
    title: str = "",
    negative: Map | None = None,
    threshold: float | None = None,
    label: str = "",
    atlas: str | None = None,
    background: ImageLike | None = None,
    scale: float | None = None,
) -> Figure:
    """Draw a map on a series of slices, labelled in mm from bregma.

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
        The slices in a row.
    outlines
        Draw the atlas's main divisions.
    title
        The text above the figure.
    negative
        The map or the `ContrastResult` of the opposite contrast, which is drawn in blue.
    threshold
        Hide the values of no greater magnitude than this.
    label
        The title of the colour bar. For a `ContrastResult` the default is t or F.
    atlas
        The atlas in whose space the map lies, unless the image names its space itself.
    background
        The image to draw on, in place of the space's template.
    scale
        The header units to a true millimetre. By default this is detected.

    Returns
    -------
    Figure
        A matplotlib figure, which `.savefig("figure.pdf")` saves.

    Examples
    --------
    >>> import rodentspm
    >>> left_striatum = rodentspm.load_atlas().mask("CP", side="left")
    >>> figure = rodentspm.plot_slices(left_striatum, cuts=[1, 0, -1], title="Caudoputamen")
    >>> figure.savefig("slices.png")
    """
    require_choice(argument("plane"), plane, PLANES)
    require_between(argument("columns"), columns, 0, MOST_CUTS + 1)
    overlay, backdrop = _open_overlay(
        image, negative, label, _MapOptions(threshold, atlas, background, scale)
    )
    axis = PLANES.index(plane)
    if isinstance(cuts, int):
        require_between("The number of slices", cuts, 0, MOST_CUTS + 1)
        cuts = choose_cuts(overlay, backdrop, axis, cuts)
    positions = np.ravel(cuts).tolist()
    return slice_figure(overlay, backdrop, axis, positions, columns=columns, outlines=outlines, title=title)


@explains_unknown_arguments
def plot_planes(
    image: Map | None = None,
    at: Sequence[float] | None = None,
    *,
    outlines: bool = True,
    title: str = "",
    negative: Map | None = None,
    threshold: float | None = None,
    label: str = "",
    atlas: str | None = None,
    background: ImageLike | None = None,
    scale: float | None = None,
) -> Figure:
    """Draw a map on the three planes through one point.

    Parameters
    ----------
    image
        A thresholded map, or a `ContrastResult`. With None, the atlas alone is drawn.
    at
        The point (x, y, z) in true mm. The default is the map's strongest voxel.
    outlines
        Draw the atlas's main divisions.
    title
        The text above the figure.
    negative, threshold, label, atlas, background, scale
        As for `plot_slices`.

    Returns
    -------
    Figure
        A matplotlib figure, which `.savefig("figure.pdf")` saves.

    Examples
    --------
    >>> import rodentspm
    >>> left_striatum = rodentspm.load_atlas().mask("CP", side="left")
    >>> rodentspm.plot_planes(left_striatum, at=(-2, 0.5, -3.2)).savefig("planes.png")
    """
    overlay, backdrop = _open_overlay(
        image, negative, label, _MapOptions(threshold, atlas, background, scale)
    )
    if at is None:
        at = _strongest_point(overlay.volume, backdrop)
    if np.shape(at) != (3,):
        raise InputError(f"{argument('at')} takes x, y and z in true mm, not {at}.")
    return planes_figure(overlay, backdrop, at, outlines=outlines, title=title)


@explains_unknown_arguments
def plot_glass_brain(
    image: Map,
    *,
    title: str = "",
    negative: Map | None = None,
    threshold: float | None = None,
    label: str = "",
    atlas: str | None = None,
    background: ImageLike | None = None,
    scale: float | None = None,
) -> Figure:
    """Draw SPM's maximum-intensity projections of a map, in the brain's outline.

    Parameters
    ----------
    image
        A thresholded map, or a `ContrastResult`.
    title
        The text above the figure.
    negative, threshold, label, atlas, background, scale
        As for `plot_slices`.

    Returns
    -------
    Figure
        A matplotlib figure, which `.savefig("figure.pdf")` saves.

    Examples
    --------
    >>> import rodentspm
    >>> left_striatum = rodentspm.load_atlas().mask("CP", side="left")
    >>> rodentspm.plot_glass_brain(left_striatum).savefig("glass.png")
    """
    overlay, backdrop = _open_overlay(
        image, negative, label, _MapOptions(threshold, atlas, background, scale)
    )
    return glass_figure(overlay, backdrop, title)


@explains_unknown_arguments
def plot_rendering(
    image: Map,
    *,
    title: str = "",
    negative: Map | None = None,
    threshold: float | None = None,
    label: str = "",
    atlas: str | None = None,
    background: ImageLike | None = None,
    scale: float | None = None,
) -> Figure:
    """Draw a map's clusters in 3D, inside the brain's surface.

    Parameters
    ----------
    image
        A thresholded map, or a `ContrastResult`.
    title
        The text above the figure.
    negative, threshold, label, atlas, background, scale
        As for `plot_slices`.

    Returns
    -------
    Figure
        A matplotlib figure, which `.savefig("figure.pdf")` saves.

    Examples
    --------
    >>> import rodentspm
    >>> left_striatum = rodentspm.load_atlas().mask("CP", side="left")
    >>> rodentspm.plot_rendering(left_striatum).savefig("rendering.png")
    """
    overlay, backdrop = _open_overlay(
        image, negative, label, _MapOptions(threshold, atlas, background, scale)
    )
    return rendering_figure(overlay, backdrop, title)


def plot_design(analysis: Analysis | PathLike) -> Figure:
    """Draw a design matrix, with its scans and its columns named.

    Parameters
    ----------
    analysis
        An `Analysis`, or a results folder from rodentspm or from SPM.

    Returns
    -------
    Figure
        A matplotlib figure, which `.savefig("figure.pdf")` saves.

    Examples
    --------
    >>> import rodentspm
    >>> from rodentspm.simulation.studies import simulate_normalised_study
    >>> table = simulate_normalised_study()
    >>> analysis = rodentspm.analyse(table, ("group", "treated", "control"), normalised=True, out="results")
    >>> rodentspm.plot_design(analysis).savefig("design.png")
    """
    stored = open_stored(analysis.folder if isinstance(analysis, Analysis) else Path(analysis))
    return design_figure(stored.design.matrix, stored.scan_names, stored.design.columns)


def load_template(species: str, kind: str = "template") -> nib.Nifti1Image:
    """Load a bundled image, as for nilearn's `bg_img` or `mask_img`.

    Parameters
    ----------
    species
        "mouse" or "rat".
    kind
        "template", "mask", or a tissue: "grey", "white", "csf", "skull", "soft" or "background".

    Returns
    -------
    Nifti1Image
        The image, in true mm from bregma.

    Examples
    --------
    >>> import nibabel
    >>> import rodentspm
    >>> nibabel.aff2axcodes(rodentspm.load_template("mouse", "mask").affine)
    ('R', 'A', 'S')
    """
    space = load_template_set(find_species(species).name)
    volumes = {"template": space.image, "mask": space.mask, **space.tissues}
    require_choice("kind", kind, volumes)
    return make_image(volumes[kind].data, volumes[kind].grid, space.frame.key)


def _open_overlay(
    image: Map | None, negative: Map | None, label: str, options: _MapOptions
) -> tuple[Overlay, Backdrop]:
    """Read a map, with any `negative` one below zero in it, and what to draw it on."""
    volume, backdrop, symbol = _read_map(_blank_map(options.atlas) if image is None else image, options)
    if negative is not None:
        opposite, _, _ = _read_map(negative, options)
        values = resample(opposite, volume.grid, "nearest").data
        volume = Volume(np.where(values > 0, -values, volume.data), volume.grid)
    return Overlay(volume, label or symbol), backdrop


def _blank_map(atlas_name: str | None) -> nib.Nifti1Image:
    atlas = load_atlas(atlas_name) if atlas_name else load_atlas()
    mask = load_template_set(atlas.space).mask
    return make_image(np.zeros_like(mask.data), mask.grid, atlas.space)


def _read_map(image: Map, options: _MapOptions) -> tuple[Volume, Backdrop, str]:
    """Return a map's values in true mm, what to draw them on, and its statistic's symbol if that is known."""
    if isinstance(image, Analysis):
        raise InputError("A figure shows one contrast of an analysis. Give it as analysis.contrasts[0].")
    if not isinstance(image, ContrastResult):
        volume, backdrop = open_map(image, *options)
        return volume, backdrop, ""
    finding, backdrop = shown_in(image)
    if options.background is not None:
        _, backdrop = open_map(image.image, None, options.atlas, options.background, 1.0)
    volume = finding.map_of(finding.leading.index)
    values = volume.data * (np.abs(volume.data) > (options.threshold or 0))
    return Volume(values, volume.grid), backdrop, finding.symbol


def _strongest_point(volume: Volume, backdrop: Backdrop) -> list[float]:
    """Return the position in true mm of a map's strongest voxel or, for a blank map, the brain's centre."""
    if not volume.data.any():
        return backdrop.centre.tolist()
    voxel = np.unravel_index(np.abs(volume.data).argmax(), volume.grid.shape)
    return transform_points(volume.grid.affine, np.array(voxel)).tolist()
