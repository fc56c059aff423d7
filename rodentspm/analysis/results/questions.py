"""One question to a stored analysis, and the name that its files get."""

from dataclasses import dataclass, field

import numpy as np

from rodentspm.analysis.results.inference import Inference
from rodentspm.images.reading import digest
from rodentspm.stats.inference.permuted_table import InferenceMethod
from rodentspm.stats.inference.small_volume import SearchVolume
from rodentspm.stats.inference.table import ResultsTable, Threshold

_KINDS = {"fwe": "FWE", "fdr": "FDR", "tfce": "TFCE", "uncorrected": "none", "statistic": "none"}


@dataclass(frozen=True, eq=False)
class Question:
    """The contrasts' `numbers`, several for a conjunction; the voxels that are `shown`; any small `volume`.

    `place` is that volume in words.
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
        """It differs whenever the question does."""
        threshold, method = self.threshold, self.method
        name = "+".join(f"{number:04}" for number in self.numbers) + f"_n{self.under_null}" * (
            self.under_null > 1
        )
        name += f"_{_KINDS[threshold.kind]}{threshold.value:.12g}_k{threshold.extent:g}"
        if self.shown is not None:
            name += f"_masked-{short_digest(self.shown)}"
        if self.volume:
            name += f"_svc-{short_digest(self.volume.inside, self.volume.resels)}"
        if method.permutes:
            blocks = np.unique([] if method.blocks is None else method.blocks, return_inverse=True)[1]
            choices = np.r_[method.permutations, method.seed, method.cluster_measure == "mass", blocks]
            name += f"_perm-{short_digest(choices)}"
        return name

    def answer(self, inference: Inference, title: str = "") -> tuple[ResultsTable, str, str]:
        """The table, its title, and its scope in words."""
        statistic = inference.statistic(self.numbers, self.under_null)
        statistic = self.volume.restrict(statistic) if self.volume else statistic
        scope = " in conjunction" * statistic.conjoined + " within a small volume" * bool(self.volume)
        scope += f" ({self.place})" * bool(self.place)
        scope += ", shown through a mask," * (self.shown is not None)
        return (
            inference.table(statistic, self.threshold, self.method, self.shown),
            title or statistic.contrast.name,
            scope,
        )


def report_name(names: list[str]) -> str:
    """The file for a report of these questions."""
    return f"report_{names[0]}" + f"_and-{short_digest(np.array(names))}" * (len(names) > 1) + ".html"


def short_digest(*arrays: np.ndarray) -> str:
    """Enough of a digest to tell a folder's files apart."""
    return digest(*arrays)[:6]
