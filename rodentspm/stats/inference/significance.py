"""Which clusters a summary calls significant, so that it holds its level where random fields do not.

The limits come from the null studies in docs/validation.md.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from rodentspm.stats.inference.clusters import find_clusters
from rodentspm.stats.inference.permutation import Permuter, Pooled, permutation_p_values
from rodentspm.stats.inference.permuted_table import pooled_q
from rodentspm.stats.inference.relabelling import Relabellings
from rodentspm.stats.inference.table import CONFIRMING_COLUMNS, REPORTED_FWE, Confirmation, ResultsTable

SIGNIFICANT_Q = 0.05  # the conventional false discovery rate, under which a cluster or region is significant

LEAST_SMOOTHNESS = 2.0  # voxels FWHM: at 1.5 the cluster FDR failed with four and with six animals a group
AMPLE_SMOOTHNESS = 4.5  # voxels FWHM: midway between 3, which failed with few animals, and 6, which held
FEW_DF = 10  # error degrees of freedom: with 6, the cluster FDR failed at all but the greatest smoothness
_AMPLE_DF = 22  # error degrees of freedom: the fewest at which it held with a smoothness of 3 voxels
_LAXEST_THRESHOLD = 0.001  # uncorrected p: the default cluster-forming threshold
_THRESHOLD_MARGIN = 1.01  # so that 0.001 itself passes, after rounding on its way to a height and back


def has_lax_threshold(result: ResultsTable) -> bool:
    """Say whether a table's clusters were formed at a height under that of p < 0.001."""
    return float(result.statistic.field.p_uncorrected(result.height)) > _THRESHOLD_MARGIN * _LAXEST_THRESHOLD


def with_laxity(result: ResultsTable, smoothness: float) -> ResultsTable:
    """Note in a table why its cluster FDR may be too lax, given the least `smoothness` in voxels."""
    error_df = result.statistic.field.df[1]
    if result.permuted or result.threshold.is_corrected:
        reason = ""
    elif smoothness < LEAST_SMOOTHNESS:
        reason = "so little smoothness"
    elif error_df < FEW_DF:
        reason = "so few animals"
    elif error_df < _AMPLE_DF and smoothness < AMPLE_SMOOTHNESS:
        reason = "this number of animals and this smoothness"
    elif has_lax_threshold(result):
        reason = "so low a threshold"
    else:
        reason = ""
    return replace(result, lax_with=reason)


def with_confirmation(
    result: ResultsTable, values: np.ndarray, mask: np.ndarray, relabellings: Relabellings
) -> ResultsTable:
    """Add permutation's p-values to a random-field table, from the `values` (scans, voxels of `mask`).

    Permutation does not weight for unequal variance, so its clusters can differ a little from the table's.
    Each cluster is therefore judged by the lesser of its own size and that of its counterpart, which keeps
    the test exact.
    """
    if result.rows.empty:
        return replace(
            result,
            confirmation=Confirmation(
                str(relabellings), pd.DataFrame(columns=CONFIRMING_COLUMNS, dtype=float)
            ),
        )
    statistic = result.statistic
    field = statistic.field
    permuter = Permuter(
        values,
        mask,
        relabellings,
        field.stat == "T",
        int(field.df[1]),
        statistic.mask,
        statistic.variance_offset,
    )
    null = permuter.run([result.height], voxelwise=False)
    unweighted = np.zeros(mask.shape, np.float32)
    unweighted[statistic.mask] = null.observed
    counterpart_sizes = _counterpart_sizes(result, unweighted)
    sizes = np.minimum(np.bincount(result.labels.ravel())[1:], counterpart_sizes)
    null_sizes = null.above[0]["size"]

    rows = result.rows
    first_rows = rows.index[rows.cluster_k.notna()]
    cluster_q = _cluster_q(null_sizes, sizes, counterpart_sizes).clip(relabellings.smallest_p, 1)
    columns = {
        "perm_cluster_p_fwe": pd.Series(permutation_p_values(null_sizes.maxima(), sizes), first_rows),
        "perm_cluster_q_fdr": pd.Series(cluster_q, first_rows),
        "perm_peak_p_fwe": permutation_p_values(null.maxima, unweighted[result.peak_voxels]),
    }
    confirmation = Confirmation(str(relabellings), pd.DataFrame(columns, rows.index))
    return replace(result, confirmation=confirmation)


def _cluster_q(null_sizes: Pooled, sizes: np.ndarray, counterpart_sizes: np.ndarray) -> np.ndarray:
    """Return each counterpart's q-value, raised by as much as the p-value of the lesser size is higher."""
    q = np.ones(sizes.size)
    found = counterpart_sizes > 0
    if found.any():
        own_p = permutation_p_values(null_sizes.values, sizes[found])
        counterpart_p = permutation_p_values(null_sizes.values, counterpart_sizes[found])
        q[found] = pooled_q(null_sizes, counterpart_sizes[found], 0) * own_p / counterpart_p
    return q


def _counterpart_sizes(result: ResultsTable, unweighted: np.ndarray) -> np.ndarray:
    """Return for each cluster the size of the largest cluster of the `unweighted` map that it overlaps."""
    above = replace(result.statistic, values=unweighted).above(result.height)
    counterparts = find_clusters(unweighted, above)
    inside = result.labels > 0
    touched_sizes = np.r_[0, counterparts.sizes][counterparts.labels[inside]]
    largest_touched = np.zeros(result.labels.max() + 1)
    np.maximum.at(largest_touched, result.labels[inside], touched_sizes)
    return largest_touched[1:]


def pass_cluster_fdr(result: ResultsTable) -> np.ndarray:
    """Mark each cluster whose own q-value in the table is under 0.05."""
    return (result.rows.dropna(subset="cluster_k").cluster_q_fdr < SIGNIFICANT_Q).to_numpy()


def are_confirmed(result: ResultsTable) -> np.ndarray:
    """Mark each cluster that passes permutation's FDR, or its family-wise error.

    The second is the stronger claim. With few relabellings it can be reached where the first cannot.
    """
    assert result.confirmation
    clusters = result.confirmation.columns[result.rows.cluster_k.notna()]
    passes = (clusters.perm_cluster_q_fdr < SIGNIFICANT_Q) | (clusters.perm_cluster_p_fwe < REPORTED_FWE)
    return passes.to_numpy(bool)


def are_significant(result: ResultsTable) -> np.ndarray:
    """Mark each cluster that stands above a corrected height, or that is under FDR 0.05.

    Where random fields are lax, permutation must confirm the cluster. If the design cannot be permuted, its
    peak must pass the family-wise error, which held its level in every null setting.
    """
    passes = pass_cluster_fdr(result)
    if result.threshold.is_corrected:
        return np.ones_like(passes)
    if not result.lax_with:
        return passes
    if result.confirmation:
        return passes & are_confirmed(result)
    return passes & (result.rows.dropna(subset="cluster_k").peak_p_fwe < REPORTED_FWE).to_numpy()
