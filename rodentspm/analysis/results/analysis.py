"""What `analyse` and `results` return."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import SupportsIndex, overload

import nibabel as nib
import pandas as pd

from rodentspm.images.writing import make_image
from rodentspm.reporting.backdrop import Backdrop
from rodentspm.reporting.finding import Finding
from rodentspm.reporting.report import section_of
from rodentspm.reporting.summary import Summary
from rodentspm.reporting.templating import render_macro
from rodentspm.support.errors import InputError, counted, quoted
from rodentspm.support.text_table import fold_text


@dataclass(frozen=True, eq=False, repr=False)
class ContrastResult:
    """The outcome of one contrast. The plotting functions take it as it is.

    Attributes
    ----------
    name
        Such as "treated > control".
    table
        SPM's table, one row per peak, with region names in a known space and permutation's p-values.
    table_path
        Where the table is saved, tab-separated.
    regions
        Each cluster's share by region, largest first. It is empty where the space has no atlas.
    clusters
        Each cluster's `voxels`, `volume_mm3`, mean `effect`, the effect in `percent` and at the peak
        (`peak_percent`), whether it is `significant`, and the `heading` that names it.
    values
        Each scan's mean `value` in each cluster, with its `group`. Use these to describe, not to test again.
    """

    name: str
    table: pd.DataFrame
    table_path: Path
    regions: pd.DataFrame
    clusters: pd.DataFrame
    values: pd.DataFrame
    _finding: Finding
    _backdrop: Backdrop
    _space: str | None

    @property
    def image(self) -> nib.Nifti1Image:
        """The statistic in the significant clusters, and 0 elsewhere, in true millimetres."""
        volume = self._finding.map_of(self._finding.leading.index)
        return make_image(volume.data, volume.grid, self._space)

    def __str__(self) -> str:
        return "\n".join(filter(None, [str(self._finding), self._finding.rule()]))

    def __repr__(self) -> str:
        clusters = counted(len(self.clusters), "cluster")
        return f"<ContrastResult {self.name!r}: {clusters}, {self.clusters.significant.sum()} significant>"

    def _repr_html_(self) -> str:
        return _notebook_view([self], self._finding.cautions)


class UnknownContrastError(InputError, KeyError):
    """A name that no contrast has. It is a KeyError too, as after any other lookup by name."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would put the message in quotes


class ContrastResults(list[ContrastResult]):
    """A list of results that is also indexed by a contrast's name, in any letter case and spacing."""

    @overload
    def __getitem__(self, key: SupportsIndex | str) -> ContrastResult: ...

    @overload
    def __getitem__(self, key: slice) -> list[ContrastResult]: ...

    def __getitem__(self, key: SupportsIndex | slice | str) -> ContrastResult | list[ContrastResult]:
        if not isinstance(key, str):
            return super().__getitem__(key)
        indices = self._indices_of(key)
        if not indices:
            # No nearest name is offered, since that is often the opposite contrast.
            names = quoted(result.name for result in self)
            raise UnknownContrastError(f"There is no contrast '{key}'. The analysis has {names}.")
        if len(indices) > 1:
            raise InputError(f"The contrasts at {indices} are all named '{key}'. Choose one by its index.")
        return super().__getitem__(indices[0])

    def __contains__(self, item: object) -> bool:
        return bool(self._indices_of(item)) if isinstance(item, str) else super().__contains__(item)

    def _indices_of(self, name: str) -> list[int]:
        def folded(text: str) -> str:
            return fold_text(text).replace(" ", "")

        exact = [index for index, result in enumerate(self) if result.name == name]
        return exact or [index for index, result in enumerate(self) if folded(result.name) == folded(name)]


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """A finished analysis. Printing it says what was compared, what is significant, and which checks failed.

    Attributes
    ----------
    folder, report
        The results folder, and the HTML report in it.
    contrasts
        A list with each contrast's result. For two groups that is A > B, then B > A. It takes a name as well
        as an index, as in `analysis.contrasts["treated > control"]`.
    warnings
        Everything that was assumed or doubted on the way.
    regionwise
        The tests of whole regions, as `compare_regions` gives them. It is empty where none were made.
    """

    folder: Path
    report: Path
    contrasts: ContrastResults
    warnings: list[str]
    regionwise: pd.DataFrame = field(default_factory=pd.DataFrame)
    _summary: Summary | None = None

    @property
    def checks(self) -> dict[str, list[str]]:
        """The problems that each check of the study found, by its name. One that passed has none."""
        return {name: list(problems) for name, problems in self._summary.checks} if self._summary else {}

    def __str__(self) -> str:
        return str(self._summary or "\n".join(map(str, self.contrasts)))

    def __repr__(self) -> str:
        contrasts = counted(len(self.contrasts), "contrast")
        return f"<Analysis in '{self.folder}': {contrasts}, {counted(len(self.warnings), 'warning')}>"

    def _repr_html_(self) -> str:
        return _notebook_view(self.contrasts, self.warnings, self._summary)


def shown_in(result: ContrastResult) -> tuple[Finding, Backdrop]:
    """Return what a figure of a result is drawn from: its clusters, and the brain under them."""
    return result._finding, result._backdrop


def _notebook_view(
    results: Sequence[ContrastResult], warnings: Sequence[str], summary: Summary | None = None
) -> str:
    return render_macro("notebook", warnings, [section_of(*shown_in(result)) for result in results], summary)
