"""The size and place of labelled structures, and the tables of Lee et al. (2005).

Label images hold numbers from 0, and `ids` gives the atlas's id for each number, with the background first.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, stats

from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.volume import Volume
from rodentspm.population.probabilities import count_animals, surface_of

MEASURES = ["volume_mm3", "extent_x", "extent_y", "extent_z", "x", "y", "z", "distance"]
_SPACES = ["native", "atlas"]
_TAIL = 0.025  # the probability beyond each end of a 95% prediction interval


def measure_labels(numbers: Volume, ids: np.ndarray) -> pd.DataFrame:
    """Measure each label of an image, and all of them together.

    Returns a row of MEASURES (mm) for each `label`, and a last row whose label is "all". Extents are along
    the world's axes, and `distance` is that of the centre of mass from the origin. A label that the image
    lacks has no volume, and NaN for the other measures.
    """
    boxes = ndimage.find_objects(numbers.data, len(ids) - 1)
    rows: list[list[object]] = []
    for number, (label, box) in enumerate(zip(ids[1:].tolist(), boxes, strict=True), 1):
        if box is None:
            rows.append([str(label), 0.0, *np.full(len(MEASURES) - 1, np.nan)])
        else:
            box_corner = np.array([side.start for side in box])
            voxels = np.argwhere(numbers.data[box] == number) + box_corner
            rows.append([str(label), *_measure_voxels(voxels, numbers.grid)])
    rows.append(["all", *_measure_voxels(np.argwhere(numbers.data > 0), numbers.grid)])
    return pd.DataFrame(rows, columns=["label", *MEASURES])


def _measure_voxels(voxels: np.ndarray, grid: Grid) -> list[float]:
    """Return the MEASURES of a set of voxels (N, 3) of `grid`."""
    points = transform_points(grid.affine, voxels)
    centre = points.mean(axis=0)
    voxel_extents = np.linalg.norm(grid.affine[:3, :3], axis=1)
    extents = np.ptp(points, axis=0) + voxel_extents
    return [len(points) * grid.voxel_volume, *extents, *centre, float(np.linalg.norm(centre))]


def variation(measures: pd.DataFrame) -> pd.DataFrame:
    """Compare how each measure of each label varies among the animals, before and after normalisation.

    `measures` has the rows of `measure_labels` for each `animal` and each `space`, "native" or "atlas". The
    result gives the mean and SD in each space, a paired t-test, and the one-sided F-test that the variance
    fell. Animals that lack a label do not count for it.
    """
    rows = []
    for label, label_rows in measures.groupby("label", sort=False):
        present = label_rows[label_rows.volume_mm3 > 0]
        for measure in MEASURES:
            by_animal = present.pivot(index="animal", columns="space", values=measure)
            pairs = by_animal.reindex(columns=_SPACES).dropna()
            rows.append({"label": label, "measure": measure, **_compare_spaces(pairs)})
    return pd.DataFrame(rows)


def _compare_spaces(pairs: pd.DataFrame) -> dict[str, Any]:
    """Summarise and test one measure, from a row for each animal and a column for each space."""
    summary: dict[str, Any] = {"n": len(pairs)}
    for space in _SPACES:
        summary[f"{space}_mean"] = pairs[space].mean()
        summary[f"{space}_sd"] = pairs[space].std()
    degrees_of_freedom = len(pairs) - 1
    if degrees_of_freedom > 0:
        native, atlas = pairs.to_numpy().T
        differences = native - atlas
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.mean(differences) / np.std(differences, ddof=1) * np.sqrt(len(pairs))
            variance_ratio = native.var() / atlas.var()
            summary["p_paired_t"] = 2 * stats.t.sf(abs(t), degrees_of_freedom)
            summary["p_variance"] = stats.f.sf(variance_ratio, degrees_of_freedom, degrees_of_freedom)
    return summary


def retrieved_volumes(counts_by_space: dict[str, np.ndarray], ids: np.ndarray) -> pd.DataFrame:
    """Tabulate the volume of each label that has at least each probability, in each space.

    `counts_by_space` holds the result of `count_labels` for each space. The volumes are in percent of the
    animals' mean volume.
    """
    percentages: dict[tuple[int, float], dict[str, float]] = {}
    for space, counts in counts_by_space.items():
        animal_count = count_animals(counts)
        for number, label in enumerate(ids[1:].tolist(), 1):
            # How many voxels have the label in exactly 0, 1, 2... animals, and in at least 1, 2...
            in_exactly = np.bincount(counts[..., number].ravel(), minlength=animal_count + 1)
            in_at_least = in_exactly[::-1].cumsum()[::-1][1:]
            summed_volume = in_at_least.sum() if in_at_least.any() else np.nan
            for agreeing, voxel_count in enumerate(in_at_least, 1):
                row = percentages.setdefault((label, agreeing / animal_count), {})
                row[f"{space}_percent"] = 100 * voxel_count * animal_count / summed_volume
    rows = [
        {"label": str(label), "probability": probability, **row}
        for (label, probability), row in percentages.items()
    ]
    return pd.DataFrame(rows)


def predicted_ranges(new_measures: pd.DataFrame, atlas_variation: pd.DataFrame) -> pd.DataFrame:
    """Say whether each measure of a new animal lies in the 95% prediction interval of an atlas's animals.

    `new_measures` has the rows of `measure_labels` for each `space`, and `atlas_variation` is the table of
    `variation`. The column `within` is missing where the measure or the interval is.
    """
    rows = new_measures.melt(["label", "space"], MEASURES, "measure")
    rows = rows.merge(atlas_variation, on=["label", "measure"])
    is_native = rows.space == "native"
    mean = rows.native_mean.where(is_native, rows.atlas_mean)
    sd = rows.native_sd.where(is_native, rows.atlas_sd)
    half_width = stats.t.isf(_TAIL, rows.n - 1) * sd * np.sqrt(1 + 1 / rows.n)
    difference = rows.value - mean
    unknown = half_width.isna() | rows.value.isna()
    within = (difference.abs() <= half_width).astype("boolean").mask(unknown)
    return rows[["label", "space", "measure", "value"]].assign(
        mean=mean, difference=difference, low=mean - half_width, high=mean + half_width, within=within
    )


def matching_scores(scan_numbers: np.ndarray, atlas_numbers: Volume, ids: np.ndarray) -> pd.DataFrame:
    """Score an atlas's labels against those drawn on a scan, once these are warped to the atlas's grid.

    For each label that both have, `sensitivity` is the share of the scan's structure that the atlas finds,
    and `error_rate` is the share of the atlas's structure that lies outside the scan's.
    """
    from skimage.measure import mesh_surface_area

    rows = []
    for number, label in enumerate(ids[1:].tolist(), 1):
        in_scan = scan_numbers == number
        in_atlas = atlas_numbers.data == number
        if not (in_scan.any() and in_atlas.any()):
            continue
        overlap = np.count_nonzero(in_scan & in_atlas)
        sensitivity = overlap / in_scan.sum()
        error_rate = 1 - overlap / in_atlas.sum()
        volume = in_atlas.sum() * atlas_numbers.grid.voxel_volume
        area = mesh_surface_area(*surface_of(Volume(in_atlas, atlas_numbers.grid)))
        rows.append([str(label), sensitivity, error_rate, volume / area])
    return pd.DataFrame(rows, columns=["label", "sensitivity", "error_rate", "volume_to_surface_mm"])
