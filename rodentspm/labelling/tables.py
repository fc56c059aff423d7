"""The tables of a labelled scan: its structures' sides and measures, and how these compare with the atlas."""

from pathlib import Path

import numpy as np
import pandas as pd

from rodentspm.atlas_tools.built_atlas_files import VARIATION, with_names
from rodentspm.images.grid import transform_points
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.labelling.atlas_labels import AtlasLabels
from rodentspm.labelling.drawn_labels import DrawnLabels
from rodentspm.population import morphometry
from rodentspm.registration.field import PositionField
from rodentspm.spaces.atlas import right_shares
from rodentspm.spaces.regions import RegionTree
from rodentspm.support.notices import log
from rodentspm.support.text_table import write_table

_LEAST_SENSITIVITY = 0.4  # the median over the labels: with less, wrong ids are likelier than a poor warp


def write_sides_table(
    path: Path, labels: AtlasLabels, scan_numbers: Volume, scan_to_atlas: PositionField
) -> None:
    """Write the volume (mm3) of each of a scan's structures on the left and on the right."""
    grid = scan_numbers.grid
    voxels = np.argwhere(scan_numbers.data)
    numbers = scan_numbers.data[tuple(voxels.T)]
    points = transform_points(grid.affine, voxels).T[..., None, None].astype(np.float32)  # (3, N, 1, 1)
    x_in_atlas = scan_to_atlas.at(points, extend=True)[0].ravel()
    right_share = right_shares(labels.atlas, x_in_atlas, labels.ids[numbers], grid.spacing)

    by_label = pd.DataFrame(
        {
            "label": labels.merged_ids.astype(str),
            "left_mm3": np.bincount(numbers, 1 - right_share, len(labels.ids)) * grid.voxel_volume,
            "right_mm3": np.bincount(numbers, right_share, len(labels.ids)) * grid.voxel_volume,
        }
    )
    by_region = by_label[labels.merged_ids > 0].groupby("label", sort=False).sum().reset_index()
    write_table(with_names(by_region, labels.tree), path)


def write_measure_tables(
    paths: dict[str, Path],
    labels: AtlasLabels,
    scan_numbers: Volume,
    drawn: DrawnLabels | None,
    to_atlas_axes: np.ndarray,
    atlas_to_scan: PositionField,
) -> None:
    """Write a scan's table "measures", and "matching" and "range" where they apply.

    "matching" needs labels that were `drawn` on the scan. "range" needs a built atlas, and measures the
    drawn labels if there are any. `to_atlas_axes` is the rigid matrix that turns the scan upright.
    """
    measures = _measure_merged(labels, scan_numbers, to_atlas_axes)
    write_table(with_names(measures.copy(), labels.tree), paths["measures"])

    if drawn:
        warped = _warp_to_atlas(drawn, atlas_to_scan)
        measures_by_space = {
            "native": morphometry.measure_labels(drawn.scan_numbers.moved(to_atlas_axes), drawn.ids),
            "atlas": morphometry.measure_labels(warped, drawn.ids),
        }
        _write_matching_table(paths, warped, drawn, labels.tree)
    elif labels.is_merged:
        return  # the atlas's animals were not measured for merged regions
    else:
        measures_by_space = {"native": measures}

    if (labels.folder / VARIATION).exists():
        atlas_variation = pd.read_csv(labels.folder / VARIATION, sep="\t", dtype={"label": str})
        new_measures = pd.concat(measures_by_space, names=["space"]).reset_index(0)
        ranges = morphometry.predicted_ranges(new_measures, atlas_variation)
        write_table(with_names(ranges, labels.tree), paths["range"])


def _measure_merged(labels: AtlasLabels, scan_numbers: Volume, to_atlas_axes: np.ndarray) -> pd.DataFrame:
    """Measure a scan's structures along the atlas's axes, after merging them up to the chosen regions."""
    region_ids = np.unique(labels.merged_ids)
    region_of_label = np.searchsorted(region_ids, labels.merged_ids)
    region_numbers = Volume(region_of_label[scan_numbers.data], scan_numbers.grid)
    return morphometry.measure_labels(region_numbers.moved(to_atlas_axes), region_ids)


def _warp_to_atlas(drawn: DrawnLabels, atlas_to_scan: PositionField) -> Volume:
    """Resample a scan's drawn labels to the grid of the atlas's labels."""
    grid = drawn.atlas_numbers.grid
    positions = atlas_to_scan.on(grid, extend=True).positions
    return Volume(sample_at(drawn.scan_numbers, positions, "nearest"), grid)


def _write_matching_table(
    paths: dict[str, Path], warped: Volume, drawn: DrawnLabels, tree: RegionTree
) -> None:
    """Score the atlas against the drawn labels, once these are `warped` to it, and warn if they disagree."""
    scores = morphometry.matching_scores(warped.data, drawn.atlas_numbers, drawn.ids)
    write_table(with_names(scores, tree), paths["matching"])
    if not scores.sensitivity.median() > _LEAST_SENSITIVITY:  # also where no label overlaps, which is NaN
        log.warning(
            "The labels that were given with the scan of %s hardly overlap the atlas's. Are their ids or "
            "their sides other than the atlas's?",
            paths["labels"].name,
        )
