"""Where a cluster gets its name: the atlas's region at each peak, and each region's share of a cluster."""

import numpy as np
import pandas as pd

from rodentspm.images.grid import Grid, transform_points
from rodentspm.spaces.atlas import Atlas, cluster_namer, probabilities_at, shares_by_cluster
from rodentspm.spaces.cluster_places import ClusterPlace, RegionCount

_NAME_COLUMNS = ["region", "region_path", "hemisphere", "region_distance_mm"]
_SHARE_COLUMNS = ["cluster", "region", "region_path", "hemisphere", "voxels", "share"]


def name_peaks(peaks: pd.DataFrame, atlas: Atlas | None) -> pd.DataFrame:
    """Add the region at, or nearest to, each row's `x`, `y` and `z` in true mm.

    The column `cluster` moves to the end. With no atlas it is dropped, which leaves SPM's own columns.
    """
    table = peaks.drop(columns="cluster")
    if atlas is None:
        return table
    points = peaks[["x", "y", "z"]].to_numpy(float)
    places = [atlas.where(*point) for point in points]
    names = pd.DataFrame(
        [(place.region, place.region_path, place.hemisphere, place.distance_mm) for place in places],
        columns=_NAME_COLUMNS,
    )
    probabilities = probabilities_at(atlas, points)
    if probabilities is not None:
        names["region_probability"] = probabilities
    return pd.concat([table, names, peaks["cluster"]], axis=1)


def region_shares(labels: np.ndarray, grid: Grid, atlas: Atlas | None) -> pd.DataFrame:
    """Divide the voxels of each cluster in `labels` (X, Y, Z) among the atlas's regions."""
    voxels = np.argwhere(labels)
    if atlas is None or not voxels.size:
        return pd.DataFrame(columns=_SHARE_COLUMNS)
    return shares_by_cluster(atlas, transform_points(grid.affine, voxels), labels[tuple(voxels.T)])


def cluster_places(shares: pd.DataFrame, atlas: Atlas | None) -> dict[int, ClusterPlace]:
    """Give each cluster its heading and its parts, by its number, from the table of `region_shares`."""
    if atlas is None or shares.empty:
        return {}
    counts: dict[int, list[RegionCount]] = {}
    for number, *count in shares[["cluster", "region_path", "hemisphere", "voxels"]].itertuples(index=False):
        counts.setdefault(number, []).append(RegionCount(*count))
    namer = cluster_namer(atlas)
    return {number: namer.place(regions) for number, regions in counts.items()}
