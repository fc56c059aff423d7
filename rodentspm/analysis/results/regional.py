"""Each animal's mean and volume in the atlas's regions, and their tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rodentspm.analysis.preprocess.label_sums import LabelSums
from rodentspm.analysis.results.inference import Inference, open_folder
from rodentspm.analysis.results.questions import short_digest
from rodentspm.analysis.results_folder import LABEL_SUMS
from rodentspm.reporting.report import forests
from rodentspm.reporting.templating import part, render
from rodentspm.spaces.atlas import chosen_regions, identity_of
from rodentspm.spaces.parcellation import Selection
from rodentspm.stats import regional
from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.stats.inference.relabelling import blocks_of
from rodentspm.stats.model.global_checks import without_opposites
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike, write_text
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.text_table import write_table

_LEAST_COVERED = {"mean": 0.7, "volume": 0.95}  # a share of the region
_KEYS = ["region", "acronym", "hemisphere"]


@dataclass(frozen=True, eq=False)
class Regionwise:
    """The region-wise analysis.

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
        for (contrast, measure), own in self.tests.groupby(["contrast", "measure"], sort=False):
            passing = own[own.q_fdr < 0.05].sort_values("p")
            lines.append(
                f"{contrast}, {measure}: {len(passing) or 'none'} of {own.p.count()} regions under FDR 0.05."
            )
            for row in passing[:10].itertuples():
                size = (
                    ""
                    if pd.isna(row.percent)
                    else f"{row.percent:+.1f}% ({row.percent_low:.1f} to {row.percent_high:.1f}), "
                )
                lines.append(
                    f"  {row.hemisphere} {row.region}: {size}q = {row.q_fdr:.2g}".replace("  both ", "  ")
                )
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return "".join(part("forest", one) for one in forests(self.tests))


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
        Take left and right apart.
    atlas, scale, replace_paths
        As for `run`, for a folder that does not say.
    """
    with collected_warnings() as warnings:
        inference, record = open_folder(folder, atlas, scale, replace_paths)
        path, model = inference.stored.folder, inference.model
        if inference.atlas is None:
            raise InputError(
                f"The space of {path} has no atlas. If its scans lie in one's space, name it with --atlas."
            )
        table = {}
        if record and (path / LABEL_SUMS).exists():
            with np.load(path / LABEL_SUMS) as saved:
                table = dict(saved)
        if table.get("atlas") != identity_of(inference.atlas):
            if record:
                log.warning(
                    "The analysis was not run with the atlas %s, so its means are those of the smoothed "
                    "scans, and it has no volumes. For both, run it again with --atlas.",
                    inference.atlas.name,
                )
            sums = LabelSums(inference.atlas, model.grid)
            for row in inference.scans.rows():
                sums.add(model.unmask(row), None)
            table = sums.table(np.ones(len(inference.scans.names)))
        own = [
            Contrast(one["name"], np.array(one["weights"]), one["stat"])
            for one in record.get("pooled_contrasts", ())
        ]
        contrasts = list({one.name: one for one in [*inference.stored.contrasts, *own]}.values())
        values, tests = regional_tests(inference, table, contrasts, record.get("units"), regions, sides)
    words = np.array([*map(str, np.ravel(regions)), str(sides), inference.atlas.name])
    name = "_".join(words[:-2]) if regions in ("divisions", "all") or words[0].isdecimal() else "chosen"
    return publish(
        path,
        values,
        tests,
        f"_{name}-{short_digest(words)}",
        [*record.get("lasting_warnings", ()), *warnings],
    )


def publish(
    folder: Path, values: pd.DataFrame, tests: pd.DataFrame, suffix: str, warnings: Sequence[str]
) -> Regionwise:
    """Write the two tables, and the page that plots the tests."""
    paths = write_regional(folder, values, tests, suffix)
    page = render("regions.html", forests=forests(tests), warnings=warnings)
    return Regionwise(values, tests, [*paths, write_text(paths[1].with_suffix(".html"), page)])


def regional_tests(
    inference: Inference,
    table: dict[str, np.ndarray],
    contrasts: Sequence[Contrast],
    units: Sequence[str] | None,
    regions: Selection,
    sides: bool,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tidy table of values, and that of tests.

    `units` name each scan's animal or litter, if the design does not.
    """
    assert inference.atlas
    scans = inference.scans
    values = tidy(table, chosen_regions(inference.atlas, regions), scans.names, scans.groups, sides)
    return values, fit_regions(values, inference.model.design, contrasts, units, logarithms=scans.logarithms)


def fit_regions(
    values: pd.DataFrame,
    design: Design,
    contrasts: Sequence[Contrast],
    units: Sequence[str] | None,
    *,
    logarithms: bool,
) -> pd.DataFrame:
    """The table of tests for the `values` from `tidy`."""
    linked = blocks_of(design) if units is None else np.unique(units, return_inverse=True)[1]
    mixed = linked if linked.max() < len(linked) - 1 else None
    # A mixed model has the animals as random effects, in place of their columns. Globals say nothing of
    # volume.
    fixed = np.array(
        [
            role != "block" or not np.ptp(column)
            for role, column in zip(design.roles, design.matrix.T, strict=True)
        ]
    )
    found = []
    for measure, column in (("mean", "mean"), ("volume", "volume_mm3")):
        kept = fixed & (np.not_equal(design.roles, "nuisance") | (measure == "mean"))
        own = Design(design.matrix[:, kept], tuple(np.array(design.columns)[kept]))
        tested = [
            Contrast(
                one.name,
                np.pad(rows := np.atleast_2d(one.weights), ((0, 0), (0, kept.size - rows.shape[1])))[:, kept],
                one.stat,
            )
            for one in without_opposites(contrasts)
        ]
        wide = pd.DataFrame(values[column].to_numpy().reshape(-1, len(design.matrix)).T)
        if tested and wide.notna().any(axis=None):
            tests = regional.compare_regions(wide, own, tested, mixed, logarithms and measure == "mean")
            keys = values[_KEYS][:: len(design.matrix)].iloc[tests.index].reset_index(drop=True)
            found.append(keys.assign(measure=measure).join(tests.reset_index(drop=True)))
    tests = (
        pd.concat(found, ignore_index=True)
        if found
        else pd.DataFrame(columns=[*_KEYS, "measure", *regional.COLUMNS])
    )
    if untested := tests[tests.p.isna()][_KEYS].drop_duplicates().shape[0]:
        log.info(
            "%d regions could not be tested: too little of them was scanned, or their model did not "
            "converge.",
            untested,
        )
    return tests


def write_regional(folder: Path, values: pd.DataFrame, tests: pd.DataFrame, suffix: str = "") -> list[Path]:
    """Write the two tables."""
    return [
        write_table(one, folder / f"regionwise_{name}{suffix}.tsv")
        for name, one in (("values", values), ("tests", tests))
    ]


def tidy(
    table: dict[str, np.ndarray], regions: dict, names: list[str], groups: list[str], sides: bool
) -> pd.DataFrame:
    """From what `LabelSums.table` gives, a row for each of the `regions`, each side and each scan."""
    parts = []
    for region, labels in regions.items():
        both = table["sums"][..., np.isin(table["labels"], labels)].sum(axis=-1)
        for side, sums in (
            {"left": both[:, 0], "right": both[:, 1]}.items() if sides else [("both", both.sum(axis=1))]
        ):
            voxels, valued, total, scanned, volume = sums.T
            with np.errstate(invalid="ignore", divide="ignore"):
                own = {
                    "mean": np.where(valued / voxels >= _LEAST_COVERED["mean"], total / valued, np.nan),
                    "volume_mm3": np.where(
                        scanned / voxels >= _LEAST_COVERED["volume"], volume * voxels / scanned, np.nan
                    ),
                    "covered": np.nan_to_num(valued / voxels),
                }
            parts.append(
                pd.DataFrame(
                    {
                        "scan": names,
                        "group": groups,
                        "region": region.name,
                        "acronym": region.acronym,
                        "hemisphere": side,
                        **own,
                    }
                )
            )
    return pd.concat(parts, ignore_index=True)
