"""Naming the clusters of a thresholded map from any tool."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from rodentspm.analysis.preprocess.common_space import named_space
from rodentspm.analysis.results.cluster_names import cluster_places, name_peaks, region_shares
from rodentspm.analysis.results.external_maps import open_map
from rodentspm.analysis.results.questions import unused_name
from rodentspm.images.grid import transform_points
from rodentspm.images.reading import ImageLike, open_image
from rodentspm.images.volume import Volume
from rodentspm.reporting.backdrop import Backdrop, Overlay
from rodentspm.reporting.glass import glass_figure
from rodentspm.reporting.saving import PRINT_DPI, encode
from rodentspm.reporting.slices import PLANES, choose_cuts, slice_figure
from rodentspm.reporting.templating import render
from rodentspm.spaces.atlas import Atlas, atlas_of_space
from rodentspm.spaces.cluster_places import ClusterPlace
from rodentspm.stats.inference.clusters import find_clusters
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, counted
from rodentspm.support.files import PathLike, write_text
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.text_table import write_table

# How much each view shows. The files hold all the rest.
_PRINTED_CLUSTERS = 20  # one screen
_NOTEBOOK_CLUSTERS = 40  # one scroll of a cell
_PAGE_CLUSTERS = 500  # a map of speckles would otherwise make a page of many megabytes
_PAGE_REGIONS = 8  # for each cluster, the largest shares
_PAGE_SLICES = 8  # two rows of four


@dataclass(frozen=True, eq=False, repr=False)
class NamedClusters:
    """The clusters of a thresholded map, largest first.

    Attributes
    ----------
    clusters
        Each cluster's `voxels`, `volume_mm3`, `peak` and `mean` value, and its peak's `x`, `y`, `z` (true mm)
        and region. Its `heading` names the cluster as a whole.
    regions
        Each cluster's share by region.
    paths
        If they were written: the files of those two tables, and the page.
    """

    clusters: pd.DataFrame
    regions: pd.DataFrame
    paths: list[Path]

    def __str__(self) -> str:
        if self.clusters.empty:
            return "No cluster."
        columns = ["cluster", "voxels", "peak", "x", "y", "z", "hemisphere", "region", "heading"]
        return self.clusters[columns][:_PRINTED_CLUSTERS].to_string(
            index=False, float_format="{:z.2f}".format
        )

    def __repr__(self) -> str:
        return f"<NamedClusters: {counted(len(self.clusters), 'cluster')}>"

    def _repr_html_(self) -> str:
        return str(self.clusters.to_html(index=False, max_rows=_NOTEBOOK_CLUSTERS))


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
        A map in an atlas's space, which is 0 or NaN outside its clusters.
    threshold
        Leave out the values of no greater magnitude than this.
    extent
        The fewest voxels in a listed cluster. Voxels join by 18 neighbours, as in SPM.
    atlas
        The atlas in whose space the map lies, unless the image names its space itself.
    scale
        The header units to a true millimetre. By default this is detected.
    out
        A folder for NAME_clusters.tsv, NAME_regions.tsv and NAME_report.html. By default nothing is written.
        An earlier answer there is not replaced: the new NAME then also says the thresholds.

    Returns
    -------
    NamedClusters
        A table of the clusters with their peaks' regions, and one of each cluster's share by region.

    Examples
    --------
    >>> import rodentspm
    >>> left_striatum = rodentspm.load_atlas().mask("CP", side="left")
    >>> largest = rodentspm.name_clusters(left_striatum).clusters.iloc[0]
    >>> largest.hemisphere, largest.region
    ('left', 'Caudoputamen')
    """
    with collected_warnings() as warnings:
        file = open_image(image)
        if atlas_of_space(named_space([file], atlas), atlas) is None:
            raise InputError(
                f"{file.label} names no space that has an atlas. If it lies in one, say so with "
                f"{argument('atlas')}."
            )
        volume, backdrop = open_map(file, threshold, atlas, None, scale)
    labels, sizes = _number_clusters(volume.data, extent)
    clusters = _cluster_table(volume, labels, sizes, backdrop.atlas)
    regions = region_shares(labels, volume.grid, backdrop.atlas)
    places = cluster_places(regions, backdrop.atlas)
    clusters["heading"] = [places[number].heading for number in clusters.cluster]
    if out is None:
        return NamedClusters(clusters, regions, [])

    overlay = Overlay(Volume(volume.data * (labels > 0), volume.grid))
    name = _output_name(file.stem, clusters, Path(out), threshold, extent)
    paths = [
        write_table(clusters, Path(out, f"{name}_clusters.tsv")),
        write_table(regions, Path(out, f"{name}_regions.tsv")),
    ]
    page = _page(file.stem, clusters, places, overlay, backdrop, warnings)
    return NamedClusters(clusters, regions, [*paths, write_text(Path(out, f"{name}_report.html"), page)])


def _output_name(stem: str, clusters: pd.DataFrame, out: Path, threshold: float | None, extent: int) -> str:
    """Return the map's own name or, if that holds another answer, one that also says the thresholds."""

    def path_of(name: str) -> Path:
        return out / f"{name}_clusters.tsv"

    name = unused_name(stem, clusters, path_of)
    if name == stem:
        return name
    thresholds = (f"_above{threshold:g}" if threshold else "") + (f"_k{extent:g}" if extent else "")
    name = unused_name(stem + thresholds, clusters, path_of)
    log.info("%s holds an earlier answer, so this one is %s.", path_of(stem).name, path_of(name).name)
    return name


def _number_clusters(values: np.ndarray, extent: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the clusters of both signs from the largest down. Return the labels (X, Y, Z) and the sizes."""
    positive = find_clusters(values, values > 0)
    negative = find_clusters(-values, values < 0)
    labels = np.where(negative.labels, negative.labels + positive.sizes.size, positive.labels)
    sizes = np.r_[positive.sizes, negative.sizes]
    by_size = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= extent)]
    new_numbers = np.zeros(sizes.size + 1, np.int32)
    new_numbers[by_size + 1] = np.arange(1, by_size.size + 1)
    return new_numbers[labels], sizes[by_size]


def _cluster_table(
    volume: Volume, labels: np.ndarray, sizes: np.ndarray, atlas: Atlas | None
) -> pd.DataFrame:
    numbers = np.arange(1, sizes.size + 1)
    peaks = _central_peaks(np.abs(volume.data), labels, numbers)
    x, y, z = transform_points(volume.grid.affine, peaks).T
    table = pd.DataFrame(
        {"cluster": numbers, "voxels": sizes, "volume_mm3": sizes * volume.grid.voxel_volume}
    )
    table = table.assign(
        peak=volume.data[tuple(peaks.T)], mean=ndimage.mean(volume.data, labels, numbers), x=x, y=y, z=z
    )
    named = name_peaks(table, atlas)
    return named[["cluster", *named.columns.drop("cluster")]]


def _central_peaks(heights: np.ndarray, labels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Find each cluster's highest voxel (N, 3). Among equals, as in a binary map, take the deepest inside."""
    if not numbers.size:
        return np.empty((0, 3), int)
    highest = np.r_[np.inf, ndimage.maximum(heights, labels, numbers)]
    plateaus = np.pad(heights == highest[labels], 1)
    depth = ndimage.distance_transform_edt(plateaus)[1:-1, 1:-1, 1:-1]
    return np.array(ndimage.maximum_position(depth, labels, numbers), int)


def _page(
    title: str,
    clusters: pd.DataFrame,
    places: dict[int, ClusterPlace],
    overlay: Overlay,
    backdrop: Backdrop,
    warnings: list[str],
) -> str:
    assert backdrop.atlas
    axis = PLANES.index("coronal")
    figures = [
        slice_figure(overlay, backdrop, axis, choose_cuts(overlay, backdrop, axis, _PAGE_SLICES)),
        glass_figure(overlay, backdrop),
    ]
    rows = clusters[:_PAGE_CLUSTERS].to_dict("records")
    for row in rows:
        row["shares"] = places[row["cluster"]].parts[:_PAGE_REGIONS]
    return render(
        "map.html",
        title=title,
        warnings=warnings,
        count=len(clusters),
        clusters=rows,
        pictures=[encode(figure, "png", PRINT_DPI) for figure in figures],
        atlas=backdrop.atlas.name,
        from_bregma=backdrop.from_bregma,
    )
