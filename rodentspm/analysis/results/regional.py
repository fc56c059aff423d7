"""Testing a finished analysis's contrasts in whole regions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rodentspm.analysis.estimate.record import recorded_contrasts
from rodentspm.analysis.preprocess.label_sums import LabelSums, LabelTable
from rodentspm.analysis.results.inference import Inference, open_folder
from rodentspm.analysis.results.questions import name_part, unused_name
from rodentspm.analysis.results.region_tests import RegionTables, compare_label_sums
from rodentspm.reporting.report import forests
from rodentspm.reporting.templating import render, render_macro
from rodentspm.spaces.atlas import Atlas, atlas_identity
from rodentspm.spaces.parcellation import Selection
from rodentspm.stats.inference.significance import SIGNIFICANT_Q
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, counted
from rodentspm.support.files import PathLike, write_text
from rodentspm.support.notices import collected_warnings, log

_MOST_PRINTED = 10  # regions for each contrast and measure; the table has the rest


@dataclass(frozen=True, eq=False, repr=False)
class Regionwise:
    """The region-wise analysis. Printing it gives the significant regions in words.

    Attributes
    ----------
    values
        A row for each scan, region and hemisphere: `mean`, `volume_mm3`, and the share that was `covered`.
    tests
        A row for each contrast, measure, region and hemisphere: the `effect` with its 95% interval, the same
        in `percent`, `standardised`, the two-sided `p`, and `q_fdr` over the regions.
    paths
        The files of those two tables, and of the page that plots the tests.
    """

    values: pd.DataFrame
    tests: pd.DataFrame
    paths: list[Path]

    def __str__(self) -> str:
        lines = []
        for (contrast, measure), tests in self.tests.groupby(["contrast", "measure"], sort=False):
            significant = tests[tests.q_fdr < SIGNIFICANT_Q].sort_values("p")
            lines.append(
                f"{contrast}, {measure}: {len(significant) or 'none'} of {tests.p.count()} regions under "
                f"FDR {SIGNIFICANT_Q}."
            )
            lines += [_describe_test(test) for test in significant[:_MOST_PRINTED].itertuples()]
        return "\n".join(lines)

    def __repr__(self) -> str:
        significant = (self.tests.q_fdr < SIGNIFICANT_Q).sum()
        return f"<Regionwise: {counted(len(self.tests), 'test')}, {significant} under FDR {SIGNIFICANT_Q}>"

    def _repr_html_(self) -> str:
        return "".join(render_macro("forest", forest) for forest in forests(self.tests))


def _describe_test(test: Any) -> str:
    region = test.region if test.hemisphere == "both" else f"{test.hemisphere} {test.region}"
    if pd.isna(test.percent):
        return f"  {region}: q = {test.q_fdr:.2g}"
    interval = f"{test.percent_low:.1f} to {test.percent_high:.1f}"
    return f"  {region}: {test.percent:+.1f}% ({interval}), q = {test.q_fdr:.2g}"


def compare_regions(
    folder: PathLike,
    regions: Selection = "divisions",
    *,
    sides: bool = True,
    atlas: str | None = None,
    scale: float | None = None,
    replace_paths: Mapping[str, PathLike] | None = None,
) -> Regionwise:
    """Test a finished analysis's contrasts in whole regions: by least squares, or by mixed models.

    Parameters
    ----------
    folder
        A results folder. One from `analyse` gives unsmoothed means, and volumes too. For a batch's or SPM's,
        the means are those of its scans within its mask.
    regions
        "divisions" (the atlas's main ones), "all", a depth in the hierarchy, or acronyms and names.
    sides
        Test each region's left and right apart.
    atlas
        The atlas of the regions. Images that name no space are taken to lie in this atlas's.
    scale
        The header units to a true millimetre, for a folder that does not say.
    replace_paths
        New starts for the paths of the scans in an SPM.mat from another computer, as `{old: new}`.

    Returns
    -------
    Regionwise
        Each scan's values and their tests, which are also written to the folder with a page of plots.

    Examples
    --------
    >>> import rodentspm
    >>> from rodentspm.simulation.studies import simulate_normalised_study
    >>> table = simulate_normalised_study()
    >>> analysis = rodentspm.analyse(table, ("group", "treated", "control"), normalised=True, out="results")
    >>> tests = rodentspm.compare_regions("results", ["CP", "HIP"]).tests
    >>> strongest = tests.sort_values("p").iloc[0]
    >>> strongest.hemisphere, strongest.acronym
    ('left', 'CP')
    """
    with collected_warnings() as warnings:
        analysis, record = open_folder(folder, atlas, scale, replace_paths)
        if analysis.atlas is None:
            raise InputError(
                f"The space of {analysis.stored.folder} has no atlas. If its scans lie in one's space, name "
                f"it with {argument('atlas')}."
            )
        table = _label_table(analysis, analysis.atlas, has_record=bool(record))
        contrasts = [*analysis.stored.contrasts, *recorded_contrasts(record)]
        distinct = {contrast.name: contrast for contrast in contrasts}
        tables = compare_label_sums(
            analysis, table, list(distinct.values()), record.get("units"), regions, sides
        )
    folder = analysis.stored.folder
    suffix = unused_name(
        _name_suffix(regions, sides, atlas), tables.tests, lambda name: folder / f"regionwise_tests{name}.tsv"
    )
    return write_regionwise(
        tables, folder, suffix, [*record.get("lasting_warnings", ()), *warnings], analysis.measure
    )


def write_regionwise(
    tables: RegionTables, folder: Path, suffix: str, warnings: Sequence[str], measure: str | None = None
) -> Regionwise:
    """Write the two tables, and the page that plots the tests under the `warnings`. See `forests`."""
    values_path, tests_path = tables.save(folder, suffix)
    page = render("regions.html", forests=forests(tables.tests, measure), warnings=warnings)
    page_path = write_text(tests_path.with_suffix(".html"), page)
    return Regionwise(tables.values, tables.tests, [values_path, tests_path, page_path])


def _label_table(analysis: Inference, atlas: Atlas, *, has_record: bool) -> LabelTable:
    """Return the sums that `analyse` stored for this atlas, or else those of the smoothed scans."""
    if has_record:
        stored = LabelTable.load(analysis.stored.folder)
        if stored and stored.atlas == atlas_identity(atlas):
            return stored
        log.warning(
            "The analysis was not run with the atlas %s, so its means are those of the smoothed scans, and "
            "it has no volumes. For both, run it again with %s.",
            atlas.name,
            argument("atlas"),
        )
    sums = LabelSums(atlas, analysis.model.grid)
    for row in analysis.scans.rows():
        sums.add(analysis.model.unmask(row), None)
    return sums.table(np.ones(len(analysis.scans.names)))


def _name_suffix(regions: Selection, sides: bool, atlas: str | None) -> str:
    """Put the choice of regions into a few words, for the names of files."""
    words = "+".join(str(word) for word in np.ravel(regions))
    parts = [f"_of-depth-{words}" if words.isdecimal() else f"_of-{name_part(words)}"]
    if not sides:
        parts.append("_both-sides")
    if atlas:
        parts.append(f"_atlas-{name_part(atlas)}")
    return "".join(parts)
