"""One question to a stored analysis, and the name that the files of its answer get."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rodentspm.analysis.results.inference import Inference
from rodentspm.images.reading import digest
from rodentspm.stats.inference.permuted_table import InferenceMethod
from rodentspm.stats.inference.small_volume import SearchVolume
from rodentspm.stats.inference.table import ResultsTable, Threshold

_CORRECTION_NAMES = {"fwe": "FWE", "fdr": "FDR", "tfce": "TFCE", "uncorrected": "none", "statistic": "none"}
_DIGEST_DIGITS = 6  # hexadecimal; enough to tell one folder's files apart, and short enough to read


class TitledTable(NamedTuple):
    """A results table, its title, and words for where or how it was searched, as " in conjunction"."""

    table: ResultsTable
    title: str
    scope: str


@dataclass(frozen=True, eq=False)
class Question:
    """What one results table is to show.

    Attributes
    ----------
    numbers
        The contrast's number, or several for a conjunction.
    threshold, method
        The height and extent, and how p-values are found.
    under_null
        For a conjunction, as in `conjoin`.
    shown
        A mask (X, Y, Z) of the voxels that are listed. It changes no correction.
    volume, place
        A small volume to search in, and that volume in words.
    """

    numbers: list[int]
    threshold: Threshold
    method: InferenceMethod = field(default_factory=InferenceMethod)
    under_null: int = 1
    shown: np.ndarray | None = None
    volume: SearchVolume | None = None
    place: str = ""

    @property
    def name(self) -> str:
        """A part of a file's name that differs whenever the question does."""
        threshold = self.threshold
        name = "+".join(f"{number:04}" for number in self.numbers)
        if self.under_null > 1:
            name += f"_n{self.under_null}"
        name += f"_{_CORRECTION_NAMES[threshold.kind]}{threshold.value:.12g}_k{threshold.extent:g}"
        if self.shown is not None:
            name += f"_masked-{short_digest(self.shown)}"
        if self.volume:
            name += f"_svc-{short_digest(self.volume.inside, self.volume.resels)}"
        if self.method.permutes:
            name += f"_perm-{_permutation_digest(self.method)}"
        return name

    def answer(self, inference: Inference, title: str = "") -> TitledTable:
        """Make the table. With no `title`, it takes the contrast's name."""
        statistic = inference.statistic(self.numbers, self.under_null)
        scope = " in conjunction" if statistic.conjoined else ""
        if self.volume:
            statistic = self.volume.restrict(statistic)
            scope += " within a small volume"
        if self.place:
            scope += f" ({self.place})"
        if self.shown is not None:
            scope += ", shown through a mask,"
        table = inference.table(statistic, self.threshold, self.method, self.shown)
        return TitledTable(table, title or statistic.contrast.name, scope)


def report_name(names: list[str]) -> str:
    """Return the file name for a report of the questions with these `names`."""
    if len(names) == 1:
        return f"report_{names[0]}.html"
    return f"report_{names[0]}_and-{short_digest(np.array(names))}.html"


def short_digest(*arrays: np.ndarray) -> str:
    """Digest arrays into a few characters for a file's name."""
    return digest(*arrays)[:_DIGEST_DIGITS]


def _permutation_digest(method: InferenceMethod) -> str:
    _, block_numbers = np.unique([] if method.blocks is None else method.blocks, return_inverse=True)
    by_mass = method.cluster_measure == "mass"
    return short_digest(np.r_[method.permutations, method.seed, by_mass, block_numbers])
