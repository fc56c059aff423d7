"""Opening a thresholded map from any tool, and the report of its regions."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from rodentspm.analysis.preprocess.common_space import known_template, named_space
from rodentspm.analysis.results.findings import name_peaks, region_shares
from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import transform_points
from rodentspm.images.header_scale import infer_scale
from rodentspm.images.reading import ImageFile, ImageLike, open_image
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.reporting.backdrop import Backdrop, Overlay
from rodentspm.reporting.glass import glass_figure
from rodentspm.reporting.saving import encode
from rodentspm.reporting.slices import choose_cuts, slice_figure
from rodentspm.reporting.templating import render
from rodentspm.spaces.atlas import atlas_of_space
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.stats.inference.clusters import find_clusters
from rodentspm.support.errors import InputError, require_between
from rodentspm.support.files import PathLike, write_text
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.text_table import write_table

_LEAST_IN_BRAIN, _MOST_OF_BRAIN = 0.5, 0.6
_LISTED, _LISTED_SHARES = 500, 8


@dataclass(frozen=True, eq=False)
class NamedClusters:
    """The clusters of a thresholded map, largest first.

    Attributes
    ----------
    clusters
        Each one's `voxels`, `volume_mm3`, `peak` and `mean` value, the peak's `x`, `y`, `z` (true mm) and
        region.
    regions
        Each one's share by region.
    paths
        If they were written: the files of those two tables, and the page.
    """

    clusters: pd.DataFrame
    regions: pd.DataFrame
    paths: list[Path]

    def __str__(self) -> str:
        shown = self.clusters[["cluster", "voxels", "peak", "x", "y", "z", "hemisphere", "region"]][:20]
        return shown.to_string(index=False, float_format="{:z.2f}".format) if len(shown) else "No cluster."

    def _repr_html_(self) -> str:
        return str(self.clusters.to_html(index=False, max_rows=40))


def open_map(
    image: ImageLike,
    threshold: float | None,
    atlas: str | None,
    background: ImageLike | None,
    scale: float | None,
) -> tuple[Volume, Backdrop]:
    """The values whose magnitude exceeds `threshold`, in true mm, and what to draw them on."""
    if scale is not None:
        require_between("--scale", scale, 0)
    if threshold is not None and not 0 <= threshold < np.inf:
        raise InputError(f"--threshold is a magnitude, 0 or more, not {threshold:g}.")
    file = open_image(image)
    values = np.nan_to_num(file.values(), posinf=0, neginf=0)
    values[np.abs(values) <= (threshold or 0)] = 0
    space = named_space([file], atlas)
    template = known_template(space)
    under = open_image(background) if background is not None else None if template else _beside(file)
    if template:
        scale = _scale_in(template, file, values, scale)
    else:
        scale = scale or infer_scale(under or file, None, None, None)[1]
    volume = Volume(values, file.grid.scaled(1 / scale))
    if file.path and not values.any():
        log.warning("%s has nothing above the threshold.", file.label)
    elif (
        template
        and np.count_nonzero(values) * volume.grid.voxel_volume
        > _MOST_OF_BRAIN * template.mask.data.sum() * template.mask.grid.voxel_volume
    ):
        log.warning(
            "%s fills most of the brain. Give a --threshold, which is a value of the map and no p-value.",
            file.label,
        )
    if under is None:
        if not template:
            raise InputError(
                f"{file.label} does not name its space. If it lies in an atlas's, say so with --atlas; or "
                "give a --background that is stored with its header."
            )
        return volume, Backdrop(
            template.image, template.mask, atlas_of_space(space, atlas), template.from_bregma
        )
    anatomy = under.volume(_scale_in(template, under, None, None) if template else scale)
    brain = (
        template.mask if template else Volume(find_foreground(anatomy.data, under.label).mask, anatomy.grid)
    )
    if (
        values.any()
        and _share_inside(volume, Volume(np.ones(anatomy.grid.shape, bool), anatomy.grid)) < _LEAST_IN_BRAIN
    ):
        raise InputError(
            f"{file.label} lies outside the background {under.label}. They need one space and scale."
        )
    return volume, Backdrop(
        anatomy, brain, atlas_of_space(space, atlas), bool(template and template.from_bregma)
    )


def name_clusters(
    image: ImageLike,
    *,
    threshold: float | None = None,
    extent: int = 0,
    atlas: str | None = None,
    scale: float | None = None,
    out: PathLike | None = None,
) -> NamedClusters:
    """Name the clusters of a thresholded map from any tool. Positive and negative ones are kept apart.

    Parameters
    ----------
    image
        A map in an atlas's space, 0 or NaN outside its clusters.
    threshold
        Leave out the values of no greater magnitude.
    extent
        The fewest voxels in a listed cluster. Voxels join by 18 neighbours.
    atlas
        The atlas in whose space it lies, unless the image says so itself.
    scale
        Header units to a true millimetre. Detected by default.
    out
        A folder for NAME_clusters.tsv, NAME_regions.tsv and NAME_report.html.
    """
    with collected_warnings() as warnings:
        file = open_image(image)
        if atlas_of_space(named_space([file], atlas), atlas) is None:
            raise InputError(
                f"{file.label} names no space that has an atlas. If it lies in one, say so with --atlas."
            )
        volume, backdrop = open_map(file, threshold, atlas, None, scale)
    values, grid = volume.data, volume.grid
    positive, negative = (find_clusters(sign * values, sign * values > 0) for sign in (1, -1))
    sizes = np.r_[positive.sizes, negative.sizes]
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= extent)]
    numbers, renumbered = np.arange(1, order.size + 1), np.zeros(sizes.size + 1, np.int32)
    renumbered[order + 1] = numbers
    labels = renumbered[np.where(negative.labels, negative.labels + positive.sizes.size, positive.labels)]
    peaks = _middle_peaks(np.abs(values), labels, numbers)
    table = pd.DataFrame(
        {"cluster": numbers, "voxels": sizes[order], "volume_mm3": sizes[order] * grid.voxel_volume}
    )
    table = table.assign(
        peak=values[tuple(peaks.T)],
        mean=ndimage.mean(values, labels, numbers),
        **dict(zip("xyz", transform_points(grid.affine, peaks).T, strict=True)),
    )
    table = name_peaks(table, backdrop.atlas)
    table, regions = table[["cluster", *table.columns[:-1]]], region_shares(labels, grid, backdrop.atlas)
    if out is None:
        return NamedClusters(table, regions, [])
    paths = [
        write_table(one, Path(out, f"{file.stem}_{name}.tsv"))
        for name, one in (("clusters", table), ("regions", regions))
    ]
    page = _page(file.stem, table, regions, Overlay(Volume(values * (labels > 0), grid)), backdrop, warnings)
    return NamedClusters(table, regions, [*paths, write_text(Path(out, f"{file.stem}_report.html"), page)])


def _middle_peaks(heights: np.ndarray, labels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Each cluster's highest voxel (N, 3). Among equals, as in a binary map, the deepest inside."""
    tops = np.r_[np.inf, ndimage.maximum(heights, labels, numbers) if numbers.size else []]
    depth = ndimage.distance_transform_edt(np.pad(heights == tops[labels], 1))[1:-1, 1:-1, 1:-1]
    return np.array(ndimage.maximum_position(depth, labels, numbers) if numbers.size else [], int).reshape(
        -1, 3
    )


def _page(
    title: str,
    table: pd.DataFrame,
    regions: pd.DataFrame,
    overlay: Overlay,
    backdrop: Backdrop,
    warnings: list[str],
) -> str:
    assert backdrop.atlas
    figures = [
        slice_figure(overlay, backdrop, 1, choose_cuts(overlay, backdrop, 1, 8)),
        glass_figure(overlay, backdrop),
    ]
    rows = [
        {**row, "shares": regions[regions.cluster == row["cluster"]][:_LISTED_SHARES].to_dict("records")}
        for row in table[:_LISTED].to_dict("records")
    ]
    pictures = [encode(figure, "png", 170) for figure in figures]
    return render(
        "map.html",
        title=title,
        warnings=warnings,
        count=len(table),
        clusters=rows,
        pictures=pictures,
        atlas=backdrop.atlas.name,
        from_bregma=backdrop.from_bregma,
    )


def _beside(file: ImageFile) -> ImageFile | None:
    """The mean image, or else the mask, of the results folder that a map lies in."""
    for name in ("mean.nii", "mask.nii") if file.path else ():
        if (path := Path(str(file.path)).with_name(name)).is_file() and (
            other := open_image(path)
        ).grid.matches(file.grid):
            return other
    return None


def _share_inside(volume: Volume, mask: Volume) -> float:
    return float(resample(mask, volume.grid, "nearest").data[volume.data != 0].mean())


def _scale_in(
    template: TemplateSet, file: ImageFile, values: np.ndarray | None, given: float | None
) -> float:
    """The scale at which an image's box is nearest to the space's.

    Refuses a map that then misses the brain.
    """
    ratio = np.ptp(file.grid.corners(), axis=0).max() / np.ptp(template.mask.grid.corners(), axis=0).max()
    # A cropped map has a small box, but not small voxels.
    fine = [
        scale
        for scale in (1.0, 10.0, 1000.0)
        if ratio / scale < 3 and file.grid.voxel_size.min() / scale < 0.7
    ]
    scale = given or (fine[0] if fine else 1.0)
    if scale != 1 and not given:
        log.warning("%s: a header scale of x%g is assumed. Give --scale if that is wrong.", file.label, scale)
    if (
        values is not None
        and values.any()
        and _share_inside(Volume(values, file.grid.scaled(1 / scale)), template.mask) < _LEAST_IN_BRAIN
    ):
        raise InputError(
            f"{file.label} lies mostly outside the brain of the space '{template.frame.label}', whose "
            "origin is bregma. Check --scale, or register it first."
        )
    return scale
