"""The results table with its p-values from permutation."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import ndimage

from rodentspm.images.grid import transform_points
from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.stats.inference.fdr import q_among
from rodentspm.stats.inference.permutation import Null, Permuter, Pooled, critical_value, share_reaching
from rodentspm.stats.inference.relabelling import Relabellings, relabel
from rodentspm.stats.inference.table import Permuted, ResultsTable, Threshold, tabulate
from rodentspm.stats.model.glm import StatisticMap
from rodentspm.support.errors import InputError, require_choice

INFERENCES = ("rft", "permutation", "tfce")
CLUSTER_MEASURES = ("size", "mass")
_PERMUTATIONS = (2, 1_000_000)


@dataclass(frozen=True, eq=False)
class InferenceMethod:
    """How p-values are found. `blocks` has a label for each scan, such as its litter."""

    inference: str = "rft"
    permutations: int = 5000
    seed: int = 0
    cluster_measure: str = "size"
    blocks: np.ndarray | None = None

    def __post_init__(self) -> None:
        require_choice("--inference", self.inference, INFERENCES)
        require_choice("--cluster-measure", self.cluster_measure, CLUSTER_MEASURES)
        for name, value, (low, high) in (
            ("permutations", self.permutations, _PERMUTATIONS),
            ("seed", self.seed, (0, 2**32)),
        ):
            if not isinstance(value, int | np.integer) or not low <= value <= high:
                raise InputError(f"--{name} takes a whole number from {low} to {high:,}, not {value!r}.")
        if self.cluster_measure != "size" and self.inference != "permutation":
            raise InputError("Cluster mass needs --inference permutation.")

    @property
    def permutes(self) -> bool:
        """Whether it needs the scans' values."""
        return self.inference != "rft"

    def relabellings(self, design: Design, contrast: Contrast) -> Relabellings:
        """Those that test a contrast."""
        return relabel(design, contrast, self.blocks, self.permutations, self.seed)


def tabulate_permuted(
    statistic: StatisticMap,
    values: np.ndarray,
    mask: np.ndarray,
    relabellings: Relabellings,
    threshold: Threshold,
    method: InferenceMethod,
    shown: np.ndarray | None = None,
) -> ResultsTable:
    """Like `tabulate`, from the scans' `values` (scans, voxels of `mask`).

    The statistic is the unweighted one.
    """
    if threshold.kind == "fdr":
        raise InputError(
            "The FDR over voxels is not found by permutation. Use another threshold, or --inference rft."
        )
    searched, field = statistic.mask, statistic.field
    permuter = Permuter(values, mask, relabellings, field.stat == "T", int(field.df[1]), searched)
    if threshold.kind == "tfce":
        height = 0.0
    else:
        height = (
            critical_value(permuter.run().maxima, threshold.value)
            if threshold.kind == "fwe"
            else threshold.height(statistic)
        )
    null = permuter.run(tfce=True) if threshold.kind == "tfce" else permuter.run([height])

    def on_grid(part: np.ndarray, outside: float) -> np.ndarray:
        volume = np.full(searched.shape, outside, part.dtype)
        volume[searched] = part
        return volume

    statistic, tfce = replace(statistic, values=on_grid(null.observed, 0)), None
    if null.enhanced is not None:
        tfce = on_grid(null.enhanced, 0), on_grid(share_reaching(null.enhanced_maxima, null.enhanced), np.nan)
        shown = (tfce[1] < threshold.value) & (True if shown is None else shown)
    result = tabulate(statistic, Threshold(height, "statistic", threshold.extent), shown)
    rows = result.rows.copy()
    voxels = tuple(
        np.rint(transform_points(statistic.grid.to_voxels, rows[["x", "y", "z"]].to_numpy())).astype(int).T
    )
    rows["peak_p_fwe"] = share_reaching(null.maxima, rows.peak_stat.to_numpy())
    rows["peak_p_unc"] = on_grid(null.voxel_p, np.nan)[voxels]
    if tfce:
        rows[["set_p", "cluster_p_fwe", "cluster_q_fdr", "cluster_p_unc", "peak_q_fdr"]] = np.nan
        rows = rows.assign(peak_tfce=tfce[0][voxels], peak_tfce_p_fwe=tfce[1][voxels])
        height = float(statistic.values[result.labels > 0].min(initial=np.inf))
    elif len(rows):
        _fill_clusters(rows, result, null, threshold, method.cluster_measure, relabellings.smallest_p)
    facts = Permuted(str(relabellings), method.cluster_measure, critical_value(null.maxima, 0.05), tfce)
    return replace(result, rows=rows, threshold=threshold, height=height, permuted=facts)


def _fill_clusters(
    rows: pd.DataFrame, result: ResultsTable, null: Null, threshold: Threshold, measure: str, smallest: float
) -> None:
    above, firsts = null.above[0], rows.cluster_k.notna()
    scores = rows.cluster_k[firsts].to_numpy(float)
    if measure == "mass":
        excess = result.statistic.values.astype(float) - result.height
        rows.loc[firsts, "cluster_mass"] = scores = ndimage.sum_labels(
            excess, result.labels, rows.cluster[firsts]
        )
    rows.loc[firsts, "cluster_p_fwe"] = share_reaching(above[measure].maxima(), scores)
    rows.loc[firsts, "cluster_p_unc"] = share_reaching(above[measure].values, scores)
    rows.loc[firsts, "cluster_q_fdr"] = pooled_q(above[measure], scores, smallest)
    rows["peak_q_fdr"] = pooled_q(above["peak"], rows.peak_stat.to_numpy(), smallest)
    rows.loc[0, "set_p"] = share_reaching(above["size"].at_least(threshold.extent), firsts.sum())


def pooled_q(pooled: Pooled, scores: np.ndarray, smallest: float) -> np.ndarray:
    """The FDR over a map's clusters or peaks, against those of all relabellings; never under `smallest`."""
    return q_among(*(share_reaching(pooled.values, one) for one in (scores, pooled.observed))).clip(smallest)
