"""Reading a contrast's map from its file, as SPM does, since toolboxes such as pTFCE put their own there."""

from dataclasses import replace

import numpy as np

from rodentspm.analysis.estimate.stored_analysis import StoredAnalysis
from rodentspm.stats.model.glm import FittedModel, StatisticMap
from rodentspm.support.errors import InputError

# Both absolute and relative. Rounding to single precision stays far below this, and an enhancement far above.
_SAME_STATISTIC = 0.01


def read_statistic(stored: StoredAnalysis, model: FittedModel, number: int) -> StatisticMap:
    """Return the map of the contrast with this number: its file's or, if it has none, the model's.

    A file that is not what the model gives is named in the map's `replaced_files`.
    """
    computed = model.test(stored.contrasts[number - 1])
    file = stored.statistic_file(number)
    if file is None:
        return computed
    elsewhere = InputError(
        f"{file.label} is not on the grid of its analysis. Reslice it, or delete it to get the model's map."
    )
    if file.grid.shape != model.grid.shape:
        raise elsewhere
    inside = _made_finite(file.values()[model.mask])
    if computed.field.stat == "F":
        inside = inside.clip(0)  # a negative F has no p-value
    read = replace(computed, values=model.unmask(inside, 0))
    if np.allclose(read.values, computed.values, rtol=_SAME_STATISTIC, atol=_SAME_STATISTIC):
        return read
    if not file.grid.matches(stored.mask_file.grid):
        raise elsewhere
    return replace(read, replaced_files=(file.path.name if file.path else file.label,))


def _made_finite(values: np.ndarray) -> np.ndarray:
    """Turn NaN into 0, and an infinity, as from a p-value rounded to 0, into the most extreme other value."""
    finite = values[np.isfinite(values)]
    return np.nan_to_num(values, nan=0, posinf=finite.max(initial=0), neginf=finite.min(initial=0))
