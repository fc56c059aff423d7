"""How far two variables of a study, such as group and sex, are confounded."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from rodentspm.stats.design.matrix import indicators, rank, residual_former


def shared_variance(first: Sequence, second: Sequence) -> tuple[float, float]:
    """Return the squared canonical correlation of two variables, and a rough p-value for it.

    Each variable has one value for each scan: numbers, or text for categories. The p-value is that of a
    regression's R squared, so it is exact unless both variables have more than two categories.
    """
    first_columns = _centred_columns(first)
    second_columns = _centred_columns(second)
    scan_count = len(first_columns)
    onto_first = np.eye(scan_count) - residual_former(first_columns)
    onto_second = np.eye(scan_count) - residual_former(second_columns)
    correlation = np.linalg.norm(onto_first @ onto_second, 2)
    share = min(float(correlation**2), 1.0)

    effect_df = max(rank(first_columns), rank(second_columns))
    error_df = scan_count - 1 - effect_df
    if error_df <= 0 or not effect_df:
        return share, 1.0
    return share, float(special.betainc(error_df / 2, effect_df / 2, 1 - share))


def _centred_columns(values: Sequence) -> np.ndarray:
    """Code a variable as columns with a mean of 0: one column for numbers, or one for each category."""
    columns = indicators(values)[0] if isinstance(values[0], str) else np.c_[values]
    return columns - columns.mean(axis=0)
