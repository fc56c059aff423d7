"""The results table with its p-values from permutation."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import ndimage

from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.stats.inference.fdr import q_among
from rodentspm.stats.inference.permutation import (
    NullDistributions,
    Permuter,
    Pooled,
    critical_value,
    permutation_p_values,
)
from rodentspm.stats.inference.relabelling import Relabellings, relabel
from rodentspm.stats.inference.table import (
    REPORTED_FWE,
    Permuted,
    ResultsTable,
    TfceMaps,
    Threshold,
    tabulate,
)
from rodentspm.stats.model.glm import StatisticMap
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, require_choice

INFERENCES = ("rft", "permutation", "tfce")
CLUSTER_MEASURES = ("size", "mass")
_PERMUTATION_RANGE = (2, 1_000_000)  # the true labels and one other at least; all designs are held in memory
_SEED_RANGE = (0, 2**32)  # NumPy takes no negative seed


@dataclass(frozen=True, eq=False)
class InferenceMethod:
    """How p-values are found.

    Attributes
    ----------
    inference
        One of INFERENCES: random field theory, permutation, or permutation of TFCE scores.
    permutations
        The most relabellings to try.
    seed
        The seed from which relabellings are drawn, where more are possible.
    cluster_measure
        One of CLUSTER_MEASURES: what a cluster is judged by.
    blocks
        A label for each scan, such as its litter, which limits how scans are exchanged.
    """

    inference: str = "rft"
    permutations: int = 5000
    seed: int = 0
    cluster_measure: str = "size"
    blocks: np.ndarray | None = None

    def __post_init__(self) -> None:
        require_choice(argument("inference"), self.inference, INFERENCES)
        require_choice(argument("cluster_measure"), self.cluster_measure, CLUSTER_MEASURES)
        _require_whole_number(argument("permutations"), self.permutations, *_PERMUTATION_RANGE)
        _require_whole_number(argument("seed"), self.seed, *_SEED_RANGE)
        if self.cluster_measure != "size" and self.inference != "permutation":
            raise InputError(f"Cluster mass needs {argument('inference', 'permutation')}.")

    @property
    def permutes(self) -> bool:
        """Whether the method permutes, and so needs the scans' values and not only the fitted model."""
        return self.inference != "rft"

    def relabellings(self, design: Design, contrast: Contrast) -> Relabellings:
        """Draw the relabellings of a design that test a contrast."""
        return relabel(design, contrast, self.blocks, self.permutations, self.seed)


def _require_whole_number(name: str, value: object, low: int, high: int) -> None:
    if not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(f"{name} takes a whole number from {low} to {high:,}, not {value!r}.")


def tabulate_permuted(
    statistic: StatisticMap,
    values: np.ndarray,
    mask: np.ndarray,
    relabellings: Relabellings,
    threshold: Threshold,
    method: InferenceMethod,
    shown: np.ndarray | None = None,
) -> ResultsTable:
    """Make the table that `tabulate` does, with p-values from permuting `values` (scans, voxels of `mask`).

    The statistic is computed again by ordinary least squares, with no weighting for unequal variance.
    """
    if threshold.kind == "fdr":
        raise InputError(
            "The FDR over voxels is not found by permutation. Use another threshold, or "
            f"{argument('inference', 'rft')}."
        )
    searched = statistic.mask
    field = statistic.field
    permuter = Permuter(
        values,
        mask,
        relabellings,
        signed=field.stat == "T",
        df=int(field.df[1]),
        searched=searched,
        variance_offset=statistic.variance_offset,
    )
    height, null = _permute(permuter, statistic, threshold)
    statistic = replace(statistic, values=_unmask(null.observed, searched, 0), replaced_files=())
    tfce = _tfce_maps(null, searched)
    if tfce is not None:
        significant = tfce.p_fwe < threshold.value
        shown = significant if shown is None else significant & shown

    result = tabulate(statistic, Threshold(height, "statistic", threshold.extent), shown)
    rows = result.rows.copy()
    peak_voxels = result.peak_voxels
    rows["peak_p_fwe"] = permutation_p_values(null.maxima, rows.peak_stat.to_numpy())
    rows["peak_p_unc"] = _unmask(null.voxel_p, searched, np.nan)[peak_voxels]
    if tfce is not None:
        rows[["set_p", "cluster_p_fwe", "cluster_q_fdr", "cluster_p_unc", "peak_q_fdr"]] = np.nan
        rows = rows.assign(peak_tfce=tfce.scores[peak_voxels], peak_tfce_p_fwe=tfce.p_fwe[peak_voxels])
        # TFCE has no height of its own, so the table reports the lowest statistic that it shows.
        height = float(statistic.values[result.labels > 0].min(initial=np.inf))
    elif len(rows):
        _fill_cluster_p_values(rows, result, null, method.cluster_measure, relabellings.smallest_p)

    permuted = Permuted(
        scheme=str(relabellings),
        cluster_measure=method.cluster_measure,
        height_fwe=critical_value(null.maxima, REPORTED_FWE),
        tfce=tfce,
    )
    return replace(result, rows=rows, threshold=threshold, height=height, permuted=permuted)


def pooled_q(pooled: Pooled, scores: np.ndarray, smallest: float) -> np.ndarray:
    """Return the q-values of `scores`, with the FDR controlled over the observed clusters or peaks.

    Their p-values come from the `pooled` clusters or peaks of all relabellings. No q-value is under
    `smallest`, the least p-value that the relabellings can give.
    """
    p_values = permutation_p_values(pooled.values, scores)
    family = permutation_p_values(pooled.values, pooled.observed)
    return q_among(p_values, family).clip(smallest)


def _permute(
    permuter: Permuter, statistic: StatisticMap, threshold: Threshold
) -> tuple[float, NullDistributions]:
    """Return the cluster-forming height for a threshold, and the null distributions at that height."""
    if threshold.kind == "tfce":
        return 0.0, permuter.run(tfce=True)
    if threshold.kind == "fwe":  # the height itself takes a pass through the relabellings
        height = critical_value(permuter.run().maxima, threshold.value)
    else:
        height = threshold.height(statistic)
    return height, permuter.run([height])


def _unmask(values: np.ndarray, mask: np.ndarray, outside: float) -> np.ndarray:
    """Lay the `values` of a mask's voxels out on its grid."""
    volume = np.full(mask.shape, outside, values.dtype)
    volume[mask] = values
    return volume


def _tfce_maps(null: NullDistributions, searched: np.ndarray) -> TfceMaps | None:
    """Lay the TFCE scores and their FWE p-values out on the grid, if there are any."""
    if null.enhanced is None:
        return None
    p_fwe = permutation_p_values(null.enhanced_maxima, null.enhanced)
    return TfceMaps(_unmask(null.enhanced, searched, 0), _unmask(p_fwe, searched, np.nan))


def _fill_cluster_p_values(
    rows: pd.DataFrame, result: ResultsTable, null: NullDistributions, measure: str, smallest_p: float
) -> None:
    """Write into `rows` the permutation p-values of the set and the clusters, and the peaks' q-values."""
    pooled = null.above[0]
    first_rows = rows.cluster_k.notna()
    if measure == "mass":
        excess = result.statistic.values.astype(float) - result.height
        scores = ndimage.sum_labels(excess, result.labels, rows.cluster[first_rows])
        rows.loc[first_rows, "cluster_mass"] = scores
    else:
        scores = rows.cluster_k[first_rows].to_numpy(float)
    rows.loc[first_rows, "cluster_p_fwe"] = permutation_p_values(pooled[measure].maxima(), scores)
    rows.loc[first_rows, "cluster_p_unc"] = permutation_p_values(pooled[measure].values, scores)
    rows.loc[first_rows, "cluster_q_fdr"] = pooled_q(pooled[measure], scores, smallest_p)
    rows["peak_q_fdr"] = pooled_q(pooled["peak"], rows.peak_stat.to_numpy(), smallest_p)
    null_cluster_counts = pooled["size"].at_least(result.threshold.extent)
    rows.loc[0, "set_p"] = permutation_p_values(null_cluster_counts, first_rows.sum())
