"""Each animal's mean and volume in the atlas's regions, and the tests of those."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rodentspm.analysis.preprocess.label_sums import LabelTable
from rodentspm.analysis.results.inference import Inference
from rodentspm.spaces.atlas import chosen_regions
from rodentspm.spaces.parcellation import Selection
from rodentspm.stats import regional
from rodentspm.stats.design.matrix import Contrast, Design, rank, residual_former
from rodentspm.stats.inference.relabelling import blocks_of
from rodentspm.stats.model.effects import takes_both_signs
from rodentspm.stats.model.global_checks import without_opposites
from rodentspm.support.notices import log
from rodentspm.support.text_table import write_table

# The share of a region that a scan must cover. A mean holds in a part of it, but a volume needs nearly all.
_LEAST_FOR_MEAN = 0.7
_LEAST_FOR_VOLUME = 0.95  # the rest is made up in proportion
_ROUNDING = 1e-9  # relative: a column that varies by less is constant
_REGION_COLUMNS = ["region", "acronym", "hemisphere"]
_MEASURE_COLUMNS = {"mean": "mean", "volume": "volume_mm3"}


class RegionTables(NamedTuple):
    """The `values` of each scan in each region, and their `tests`. `Regionwise` lists the columns."""

    values: pd.DataFrame
    tests: pd.DataFrame

    def save(self, folder: Path, suffix: str = "") -> list[Path]:
        """Write the two tables, and return their paths."""
        return [
            write_table(self.values, folder / f"regionwise_values{suffix}.tsv"),
            write_table(self.tests, folder / f"regionwise_tests{suffix}.tsv"),
        ]


def compare_label_sums(
    inference: Inference,
    table: LabelTable,
    contrasts: Sequence[Contrast],
    blocks: Sequence[str] | None,
    regions: Selection,
    sides: bool,
) -> RegionTables:
    """Gather the finest labels into `regions`, and test the `contrasts` in each.

    `blocks` name each scan's litter, if the design does not link the scans itself.
    """
    assert inference.atlas
    scans = inference.scans
    values = region_values(table, chosen_regions(inference.atlas, regions), scans.names, scans.groups, sides)
    tests = fit_regions(values, inference.model.design, contrasts, blocks, logarithms=scans.logarithms)
    if takes_both_signs(inference.model) and not scans.logarithms:  # a mean above 0 is then no level
        tests.loc[tests.measure == "mean", ["percent", "percent_low", "percent_high"]] = np.nan
    return RegionTables(values, tests)


def region_values(
    table: LabelTable, regions: dict, names: list[str], groups: list[str], sides: bool
) -> pd.DataFrame:
    """Tabulate a row for each region, side and scan. `regions` maps each region to its labels."""
    frames = []
    for region, labels in regions.items():
        sums = table.sums[..., np.isin(table.labels, labels)].sum(axis=-1)
        sums_by_side = {"left": sums[:, 0], "right": sums[:, 1]} if sides else {"both": sums.sum(axis=1)}
        for side, side_sums in sums_by_side.items():
            columns = {
                "scan": names,
                "group": groups,
                "region": region.name,
                "acronym": region.acronym,
                "hemisphere": side,
                **_mean_and_volume(side_sums),
            }
            frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def _mean_and_volume(sums: np.ndarray) -> dict[str, np.ndarray]:
    """Turn one region's sums (scans, 5) into its mean and volume, or NaN where too little is covered."""
    voxels, with_value, total, with_jacobian, volume = sums.T
    with np.errstate(invalid="ignore", divide="ignore"):
        covered = with_value / voxels
        has_volume = with_jacobian / voxels >= _LEAST_FOR_VOLUME
        return {
            "mean": np.where(covered >= _LEAST_FOR_MEAN, total / with_value, np.nan),
            "volume_mm3": np.where(has_volume, volume * voxels / with_jacobian, np.nan),
            "covered": np.nan_to_num(covered),
        }


def fit_regions(
    values: pd.DataFrame,
    design: Design,
    contrasts: Sequence[Contrast],
    blocks: Sequence[str] | None,
    *,
    logarithms: bool,
) -> pd.DataFrame:
    """Test the means and the volumes from `region_values`, by a mixed model where scans share a block."""
    scan_count = len(design.matrix)
    block_numbers = blocks_of(design) if blocks is None else np.unique(blocks, return_inverse=True)[1]
    shared_blocks = block_numbers if block_numbers.max() < scan_count - 1 else None
    regions = values[_REGION_COLUMNS][::scan_count]
    frames = []
    for measure, column in _MEASURE_COLUMNS.items():
        fixed_design, fixed_contrasts = _fixed_effects(design, contrasts, measure)
        by_region = pd.DataFrame(values[column].to_numpy().reshape(-1, scan_count).T)
        if fixed_contrasts and by_region.notna().any(axis=None):
            are_logarithms = logarithms and measure == "mean"
            tests = regional.compare_regions(
                by_region, fixed_design, fixed_contrasts, shared_blocks, are_logarithms
            )
            tested = regions.iloc[tests.index].reset_index(drop=True)
            frames.append(tested.assign(measure=measure).join(tests.reset_index(drop=True)))
    if not frames:
        return pd.DataFrame(columns=[*_REGION_COLUMNS, "measure", *regional.COLUMNS])

    tests = pd.concat(frames, ignore_index=True)
    untested = tests[tests.p.isna()][_REGION_COLUMNS].drop_duplicates()
    if len(untested):
        log.info(
            "%d regions could not be tested: too little of them was scanned, or their model did not "
            "converge.",
            len(untested),
        )
    return tests


def _fixed_effects(
    design: Design, contrasts: Sequence[Contrast], measure: str
) -> tuple[Design, list[Contrast]]:
    """Return the design and the two-sided contrasts with only the columns that a region's model takes.

    A mixed model has the animals as random effects, in place of their columns. A global says nothing of a
    volume.
    """
    is_animal = np.equal(design.roles, "block") & (np.ptp(design.matrix, axis=0) > 0)
    is_fixed = ~is_animal
    if measure == "volume":
        is_fixed &= np.not_equal(design.roles, "nuisance")
    matrix = design.matrix[:, is_fixed]
    if is_animal.any():
        matrix = np.c_[matrix, _animal_means_of(matrix, design.matrix[:, is_animal])]
    added_count = matrix.shape[1] - is_fixed.sum()
    fixed_contrasts = []
    for contrast in without_opposites(contrasts):
        rows = np.atleast_2d(contrast.weights)
        padded = np.pad(rows, ((0, 0), (0, is_fixed.size - rows.shape[1])))
        fixed_contrasts.append(Contrast(contrast.name, padded[:, is_fixed], contrast.stat))
    names = (*np.array(design.columns)[is_fixed], *["an animal's mean"] * added_count)
    return Design(matrix, names), fixed_contrasts


def _animal_means_of(matrix: np.ndarray, animals: np.ndarray) -> np.ndarray:
    """Return the columns that make a mixed model's effects those within the `animals` (scans, animals).

    Where animals differ in their visits, a random intercept lets the differences between animals leak into
    the slope of time. Each animal's mean of the design takes them up (Mundlak 1978, Econometrica 46:69).
    With the same visits for all, no column is needed.
    """
    within = residual_former(animals) @ matrix
    added = np.zeros((len(matrix), 0))
    for means in (matrix - within).T:
        column = means - means.mean()
        is_new = rank(np.c_[matrix, added, column]) > rank(np.c_[matrix, added])
        if is_new and np.ptp(column) > _ROUNDING * np.abs(matrix).max():
            added = np.c_[added, column]
    return added
