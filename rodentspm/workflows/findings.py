"""One contrast's clusters, named from the atlas where there is one."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rodentspm.images.grid import transform_points
from rodentspm.spaces.atlas import Atlas
from rodentspm.stats.table import COLUMNS, ResultsTable

_NAME_COLUMNS = ["region", "region_path", "hemisphere", "region_distance_mm"]
_SHARE_COLUMNS = ["cluster", "region", "region_path", "hemisphere", "voxels", "share"]


@dataclass(frozen=True, eq=False)
class ContrastResult:
    """The outcome of one contrast.

    Attributes
    ----------
    name
        Such as "treated > control".
    table
        SPM's table, one row per peak, with region names in a known space.
    table_path
        Where it is saved, tab-separated.
    regions
        Each cluster's share by region, largest first. Empty where the space has no atlas.
    """

    name: str
    table: pd.DataFrame
    table_path: Path
    regions: pd.DataFrame


def name_peaks(result: ResultsTable, atlas: Atlas | None) -> pd.DataFrame:
    """The table's rows, with the region at or nearest to each peak."""
    rows = result.rows
    if atlas is None:
        return rows[list(COLUMNS)]
    places = (atlas.where(*point) for point in rows[["x", "y", "z"]].to_numpy())
    names = [(place.region, place.region_path, place.hemisphere, place.distance_mm) for place in places]
    return pd.concat(
        [rows[list(COLUMNS)], pd.DataFrame(names, columns=_NAME_COLUMNS), rows["cluster"]], axis=1
    )


def region_shares(result: ResultsTable, atlas: Atlas | None) -> pd.DataFrame:
    """How each cluster's voxels divide among the regions."""
    voxels = np.argwhere(result.labels)
    if atlas is None or not voxels.size:
        return pd.DataFrame(columns=_SHARE_COLUMNS)
    points, numbers = transform_points(result.statistic.grid.affine, voxels), result.labels[tuple(voxels.T)]
    parts = [atlas.shares(points[numbers == number]).assign(cluster=number) for number in np.unique(numbers)]
    return pd.concat(parts, ignore_index=True)[_SHARE_COLUMNS]
