"""One question to a stored analysis, and the name that the files of its answer get."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rodentspm.analysis.results.inference import Inference
from rodentspm.images.reading import digest
from rodentspm.stats.inference.permuted_table import InferenceMethod
from rodentspm.stats.inference.small_volume import SearchVolume
from rodentspm.stats.inference.table import ResultsTable, Threshold
from rodentspm.stats.model.glm import StatisticMap
from rodentspm.support.text_table import table_as_text

_CORRECTION_NAMES = {"fwe": "FWE", "fdr": "FDR", "tfce": "TFCE", "uncorrected": "none", "statistic": "none"}
_LONGEST_PART = 40  # bytes of a name's part: several must fit the 255 that file systems allow
_LONGEST_REPORT_NAME = 160  # characters, likewise
_DIGEST_DIGITS = 6  # hexadecimal; enough to tell one folder's files apart, and short enough to read


class SmallVolume(NamedTuple):
    """A small `volume` to search in, in `words` for a report, and by a short `name` for files."""

    volume: SearchVolume
    words: str
    name: str


class ShownVoxels(NamedTuple):
    """A `mask` (X, Y, Z) of the voxels that are listed, which changes no correction, and its `name`."""

    mask: np.ndarray
    name: str


class Answer(NamedTuple):
    """A results table, its title, words for its scope such as " in conjunction", and what was asked."""

    table: ResultsTable
    title: str
    scope: str
    question: "Question"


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
    shown, within
        The voxels that are listed, and the small volume that is searched, if either is limited.
    blocks_name
        The column that the method's blocks came from, if they came from one.
    of_replaced_map
        Whether it was answered from a map that another program put in the place of the model's.
    """

    numbers: list[int]
    threshold: Threshold
    method: InferenceMethod = field(default_factory=InferenceMethod)
    under_null: int = 1
    shown: ShownVoxels | None = None
    within: SmallVolume | None = None
    blocks_name: str = ""
    of_replaced_map: bool = False

    @property
    def name(self) -> str:
        """The question in a few words, for the names of files."""
        threshold = self.threshold
        parts = ["+".join(f"{number:04}" for number in self.numbers)]
        if self.under_null > 1:
            parts.append(f"n{self.under_null}")
        parts.append(f"{_CORRECTION_NAMES[threshold.kind]}{threshold.value:.12g}_k{threshold.extent:g}")
        if self.of_replaced_map:
            parts.append("map-replaced")
        if self.shown:
            parts.append(f"masked-{name_part(self.shown.name)}")
        if self.within:
            parts.append(f"within-{name_part(self.within.name)}")
        return "_".join([*parts, *self._method_parts()])

    def _method_parts(self) -> list[str]:
        method = self.method
        parts = []
        if method.permutes:
            parts.append(f"permutation-{method.permutations}")
        elif method.permutations != InferenceMethod.permutations:
            parts.append(f"relabellings-{method.permutations}")
        if method.cluster_measure != InferenceMethod.cluster_measure:
            parts.append(f"cluster-{method.cluster_measure}")
        if method.seed != InferenceMethod.seed:
            parts.append(f"seed-{method.seed}")
        if method.blocks is not None:
            parts.append(f"blocks-{name_part(self.blocks_name or 'given')}")
        return parts

    def free_name(self, table: pd.DataFrame, folder: Path, suffix: str = "") -> str:
        """Return the name under which the answer's `table` replaces that of no other question.

        A mask, a small volume, blocks and a replaced map are not settled by their names, so those may need a
        number.
        """
        name = self.name + suffix
        if not (self.shown or self.within or self.of_replaced_map or self.method.blocks is not None):
            return name
        return unused_name(name, table, lambda candidate: folder / f"table_{candidate}.tsv")

    def answer(self, inference: Inference, title: str = "") -> Answer:
        """Make the table. With no `title`, it takes the contrast's name."""
        return self.answer_for(inference.statistic(self.numbers, self.under_null), inference, title)

    def answer_for(self, statistic: StatisticMap, inference: Inference, title: str = "") -> Answer:
        """Make the table of a `statistic` that is at hand, and need not be stored."""
        scope = " in conjunction" if statistic.conjoined else ""
        if self.within:
            statistic = self.within.volume.restrict(statistic)
            scope += " within a small volume"
            if self.within.words:
                scope += f" ({self.within.words})"
        if self.shown:
            scope += ", shown through a mask,"
        table = inference.table(
            statistic, self.threshold, self.method, self.shown.mask if self.shown else None
        )
        answered = replace(self, of_replaced_map=bool(table.statistic.replaced_files))
        return Answer(table, title or statistic.contrast.name, scope, answered)


def name_part(text: str) -> str:
    """Turn free text into one part of a file's name. Underscores are kept for parting the parts."""
    joined = re.sub(r"([^\w+.,-]|_)+", "-", text).strip("-.")
    return joined.encode()[:_LONGEST_PART].decode(errors="ignore") or "unnamed"


def unused_name(name: str, table: pd.DataFrame, path_of: Callable[[str], Path]) -> str:
    """Return `name`, or `name_2` and so on, whichever first has no file or one with this very `table`."""
    content = table_as_text(table).encode()
    candidates = (name if number == 1 else f"{name}_{number}" for number in count(1))
    return next(
        each for each in candidates if not path_of(each).is_file() or path_of(each).read_bytes() == content
    )


def report_name(names: list[str]) -> str:
    """Return the file name for a report of the questions with these `names`."""
    names = list(dict.fromkeys(names))
    numbers, endings = zip(*(name.split("_", 1) for name in names), strict=True)
    joined = f"{'_and_'.join(numbers)}_{endings[0]}" if len(set(endings)) == 1 else "_and_".join(names)
    if len(names) > 1 and len(joined) > _LONGEST_REPORT_NAME:
        joined = f"{names[0]}_and-{len(names) - 1}-more-{digest(np.array(names))[:_DIGEST_DIGITS]}"
    return f"report_{joined}.html"
