"""Conjunctions: the minimum of several statistics (Nichols et al. 2005; Friston et al. 1999)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rodentspm.stats.design.matrix import Contrast
from rodentspm.stats.model.glm import FittedModel, StatisticMap
from rodentspm.support.errors import InputError, quoted


def conjoin(maps: Sequence[StatisticMap], under_null: int) -> StatisticMap:
    """The minimum of `maps`, of which `under_null` have no effect under the null hypothesis.

    With 1, a finding means that all effects are there. With more, those maps must be independent.
    """
    first, names = maps[0], [statistic.contrast.name for statistic in maps]
    if any((other.field.stat, other.field.df) != (first.field.stat, first.field.df) for other in maps):
        raise InputError(
            f"A conjunction needs contrasts of one kind and size, but {quoted(names)} differ. "
            "Use t contrasts only, or F contrasts with the same number of rows."
        )
    values = np.minimum.reduce([statistic.values for statistic in maps])
    contrast = replace(first.contrast, name=" & ".join(names))
    field = replace(first.field, minimum_of=under_null)
    return replace(first, contrast=contrast, values=values, field=field, conjoined=len(maps) > 1)


def orthogonalise(model: FittedModel, contrast: Contrast, earlier: Sequence[Contrast]) -> np.ndarray | None:
    """A contrast's weights, less what its estimate shares with the `earlier` ones', or None."""
    rows = model.design.contrast_rows(contrast)
    others = np.vstack([model.design.contrast_rows(other) for other in earlier])
    spread, other_spread = rows @ model.estimator, others @ model.estimator
    shared = np.linalg.lstsq(other_spread.T, spread.T, rcond=None)[0].T
    size = np.linalg.norm(spread)
    if np.linalg.norm(shared @ other_spread) < 1e-8 * size:
        return None
    if np.linalg.norm(spread - shared @ other_spread) < 1e-8 * size:
        raise InputError(
            f"The contrast '{contrast.name}' adds nothing to {quoted(other.name for other in earlier)}. "
            "Leave it out of the conjunction."
        )
    return rows - shared @ others
