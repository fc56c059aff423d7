"""How far two variables of a study go together."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from rodentspm.stats.design.matrix import indicators, rank, residual_former


def shared_variance(first: Sequence, second: Sequence) -> tuple[float, float]:
    """The squared canonical correlation of two variables, numbers or categories, and its rough p-value."""
    a, b = (
        indicators(values)[0] if isinstance(values[0], str) else np.c_[values] for values in (first, second)
    )
    a, b = a - a.mean(axis=0), b - b.mean(axis=0)
    identity, df = np.eye(len(a)), max(rank(a), rank(b))
    share = min(
        float(np.linalg.norm((identity - residual_former(a)) @ (identity - residual_former(b)), 2) ** 2), 1.0
    )
    left = len(a) - 1 - df
    return share, float(special.betainc(left / 2, df / 2, 1 - share)) if left > 0 and df else 1.0
