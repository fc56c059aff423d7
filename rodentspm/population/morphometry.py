"""The size and place of labelled structures, and the tables of Lee et al. 2005."""

import numpy as np
import pandas as pd
from scipy import ndimage, stats

from rodentspm.images.grid import transform_points
from rodentspm.images.volume import Volume
from rodentspm.population.probabilities import surface_of

MEASURES = ["volume_mm3", "extent_x", "extent_y", "extent_z", "x", "y", "z", "distance"]


def measure_labels(numbers: Volume, ids: np.ndarray) -> pd.DataFrame:
    """A row of MEASURES (mm) for each `label` among the `ids` that the numbers stand for, and for "all"
    of them.

    Extents are along the world's axes, and `distance` is that of the centre of mass from the origin.
    """
    grid, rows = numbers.grid, []
    boxes = [
        *ndimage.find_objects(numbers.data, len(ids) - 1),
        tuple(slice(0, length) for length in grid.shape),
    ]
    for number, (label, box) in enumerate(zip([*ids[1:].tolist(), "all"], boxes, strict=True), 1):
        if box is None:
            rows.append([str(label), 0.0, *[np.nan] * 7])
            continue
        inside = numbers.data[box] > 0 if label == "all" else numbers.data[box] == number
        points = transform_points(grid.affine, np.argwhere(inside) + np.array([side.start for side in box]))
        centre, thickness = points.mean(axis=0), np.linalg.norm(grid.affine[:3, :3], axis=1)
        rows.append(
            [
                str(label),
                len(points) * grid.voxel_volume,
                *(np.ptp(points, axis=0) + thickness),
                *centre,
                np.linalg.norm(centre),
            ]
        )
    return pd.DataFrame(rows, columns=["label", *MEASURES])


def variation(measures: pd.DataFrame) -> pd.DataFrame:
    """For each label and measure, the mean and SD in each `space`, a paired t-test, and the one-sided
    F-test that the variance fell.
    """
    rows = []
    for label, own in measures.groupby("label", sort=False):
        for measure in MEASURES:
            pairs = (
                own[own.volume_mm3 > 0]
                .pivot(index="animal", columns="space", values=measure)
                .reindex(columns=["native", "atlas"])
                .dropna()
            )
            (native, atlas), df = pairs.to_numpy().T, len(pairs) - 1
            row = {"label": label, "measure": measure, "n": len(pairs)}
            row |= {
                f"{space}_{name}": pairs[space].agg(kind)
                for space in pairs
                for name, kind in (("mean", "mean"), ("sd", "std"))
            }
            if df > 0:
                with np.errstate(divide="ignore", invalid="ignore"):
                    t = np.mean(native - atlas) / np.std(native - atlas, ddof=1) * np.sqrt(df + 1)
                    row |= {
                        "p_paired_t": 2 * stats.t.sf(abs(t), df),
                        "p_variance": stats.f.sf(native.var() / atlas.var(), df, df),
                    }
            rows.append(row)
    return pd.DataFrame(rows)


def retrieved(counts: dict[str, np.ndarray], ids: np.ndarray) -> pd.DataFrame:
    """For each space's `counts`, the volume that has at least each probability, in percent of the
    animals' mean.
    """
    rows: dict[tuple[int, float], dict[str, float]] = {}
    for space, own in counts.items():
        animals = int(own[0, 0, 0].sum())
        for number, label in enumerate(ids[1:].tolist(), 1):
            at_least = np.bincount(own[..., number].ravel(), minlength=animals + 1)[::-1].cumsum()[-2::-1]
            for least, voxels in enumerate(at_least, 1):
                rows.setdefault((label, least / animals), {})[f"{space}_percent"] = (
                    100 * voxels * animals / (at_least.sum() or np.nan)
                )
    return pd.DataFrame(
        [{"label": str(label), "probability": share, **row} for (label, share), row in rows.items()]
    )


def predicted_ranges(new: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """Whether a `new` animal's measures lie in the 95% prediction interval of those that are `known` from
    `variation`.
    """
    rows = new.melt(["label", "space"], MEASURES, "measure").merge(known, on=["label", "measure"])
    mean, sd = (
        rows[f"native_{name}"].where(rows.space == "native", rows[f"atlas_{name}"]) for name in ("mean", "sd")
    )
    reach = stats.t.isf(0.025, rows.n - 1) * sd * np.sqrt(1 + 1 / rows.n)
    within = ((rows.value - mean).abs() <= reach).astype("boolean").mask(reach.isna() | rows.value.isna())
    return rows[["label", "space", "measure", "value"]].assign(
        mean=mean, difference=rows.value - mean, low=mean - reach, high=mean + reach, within=within
    )


def matching(own: np.ndarray, atlas: Volume, ids: np.ndarray) -> pd.DataFrame:
    """For a brain's `own` label numbers on the `atlas`'s grid: the share of each that the atlas finds,
    and of the atlas's that is wrong.
    """
    from skimage.measure import mesh_surface_area

    rows = []
    for number, label in enumerate(ids[1:].tolist(), 1):
        ours, theirs = (numbers == number for numbers in (own, atlas.data))
        if ours.any() and theirs.any():
            both = np.count_nonzero(ours & theirs)
            area = mesh_surface_area(*surface_of(Volume(theirs, atlas.grid)))
            rows.append(
                [
                    str(label),
                    both / ours.sum(),
                    1 - both / theirs.sum(),
                    theirs.sum() * atlas.grid.voxel_volume / area,
                ]
            )
    return pd.DataFrame(rows, columns=["label", "sensitivity", "error_rate", "volume_to_surface_mm"])
