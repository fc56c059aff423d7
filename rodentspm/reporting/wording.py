"""The words for what was measured, and for the direction and the size of an effect."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class MeasureWords(NamedTuple):
    """A measure's `noun`, its words for `more` and for `less`, and the label of an `axis` of its values."""

    noun: str
    more: str
    less: str
    axis: str


_MEASURES = {
    "signal": MeasureWords("signal", "higher", "lower", "signal"),
    "vbm": MeasureWords("grey matter", "more grey matter", "less grey matter", "grey matter"),
    "jacobian": MeasureWords("local volume", "larger", "smaller", "log volume ratio"),
    "relative-jacobian": MeasureWords(
        "local volume relative to the brain's", "larger", "smaller", "log relative volume"
    ),
}
_UNKNOWN_MEASURE = MeasureWords("value", "higher", "lower", "value")


def measure_words(measure: str | None) -> MeasureWords:
    """Return the words for one of the measures of `analyse`, or plain ones for any other images."""
    return _MEASURES.get(measure or "", _UNKNOWN_MEASURE)


@dataclass(frozen=True)
class EffectWords:
    """How one contrast's effect is put into words.

    Attributes
    ----------
    measure
        What was measured.
    plus, minus
        The groups on the two sides of a difference, or empty if they have no simple names.
    per_unit
        Whether the effect is a slope, per unit of a covariate, and not a difference of groups.
    """

    measure: MeasureWords = _UNKNOWN_MEASURE
    plus: str = ""
    minus: str = ""
    per_unit: bool = False

    def direction(self, sign: float) -> str:
        """Say how the plus side compares with the minus side, as in "smaller in ko than in wt"."""
        comparative = self.measure.more if sign > 0 else self.measure.less
        if self.per_unit:
            return f"{comparative} with each unit"
        return f"{comparative} in {self.plus} than in {self.minus}" if self.plus else comparative

    def describe(self, percent: float) -> str:
        """Put a cluster's effect into words, or give none if it has no percentage."""
        if np.isnan(percent):
            return ""
        if self.per_unit:
            return f"{percent:+z.1f}% per unit"
        if not self.plus or self.measure.more == _UNKNOWN_MEASURE.more:
            return f"{percent:z.1f}% {self.direction(1)}"
        # A loss of tissue is spoken of from the side that lost it.
        loss = 100 * percent / (100 + percent)
        as_gain = f"{percent:z.1f}% {self.measure.more} in {self.plus}"
        return f"{loss:z.1f}% {self.measure.less} in {self.minus} ({as_gain})"
