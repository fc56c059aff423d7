"""Comparing groups by the volumes of their labelled structures."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from rodentspm.analysis.design.study import Study, read_study
from rodentspm.analysis.preprocess.label_sums import LabelTable
from rodentspm.analysis.results.region_tests import RegionTables, fit_regions, region_values
from rodentspm.analysis.results.regional import Regionwise, write_regionwise
from rodentspm.analysis.settings import Settings
from rodentspm.labelling.label import label
from rodentspm.labelling.labeller import Labelled
from rodentspm.spaces.atlas import chosen_regions, load_atlas
from rodentspm.spaces.parcellation import Selection
from rodentspm.support.files import PathLike
from rodentspm.support.notices import collected_warnings, log

_LEAST_COVERAGE = 0.98  # a share of the brain; strict, as a few percent are most of the olfactory bulb


def compare_volumes(
    table: PathLike | pd.DataFrame,
    compare: Sequence[str] | None = None,
    *,
    atlas: str,
    out: PathLike,
    formula: str | None = None,
    contrasts: Sequence[str] = (),
    covariates: Sequence[str] = (),
    paired_by: str | None = None,
    only: Mapping[str, object] | None = None,
    regions: Selection = "divisions",
    sides: bool = True,
    method: str | None = None,
    age: float | None = None,
    scale: float | None = None,
    overwrite: bool = False,
) -> Regionwise:
    """Label each scan of a study, and test its structures' volumes by the region-wise models.

    Parameters
    ----------
    table, compare
        The subject table, and a column with two of its groups, as for `analyse`.
    atlas
        The name of the atlas that labels the scans.
    out
        The folder for the tables, the page of plots and the files of `label`.
    formula, contrasts, covariates, paired_by, only
        The model and its rows, as for `analyse`.
    regions, sides
        The regions, and whether their left and right are tested apart, as for `compare_regions`.
    method, age, scale, overwrite
        As for `label`.

    Returns
    -------
    Regionwise
        Each scan's volumes in mm3, and their tests.

    Examples
    --------
    >>> import pandas as pd
    >>> import rodentspm
    >>> from rodentspm.simulation.mice import MouseSimulator
    >>> mice = MouseSimulator(seed=0, voxel_size=0.4)
    >>> table = pd.DataFrame({"image": [mice.scan().image for _ in range(4)], "group": list("AABB")})
    >>> volumes = rodentspm.compare_volumes(
    ...     table, ("group", "A", "B"), atlas="allen-mouse", regions=["HIP"], out="volumes"
    ... )
    >>> list(volumes.tests.hemisphere)
    ['left', 'right']
    """
    design_options = {
        "formula": formula,
        "contrasts": contrasts,
        "covariates": covariates,
        "paired_by": paired_by,
        "only": only,
        "measure": "jacobian",  # as for any volume, the checks then offer no smoothing as a way out
    }
    with collected_warnings() as warnings:
        study = read_study(table, compare, Settings.from_arguments(design_options))
        labels_by_region = chosen_regions(load_atlas(atlas), regions)
        labelled = label(
            study.files, atlas=atlas, out=out, method=method, age=age, scale=scale, overwrite=overwrite
        )
        _warn_of_partial_brains(study, labelled)
        values = region_values(
            _label_table(labelled, atlas), labels_by_region, study.names, study.model.groups, sides
        )
        values = _without_absent_sides(values)
        tests = fit_regions(values, study.model.design, study.model.all_contrasts, None, logarithms=False)
    tables = RegionTables(values.drop(columns=["mean", "covered"]), tests)
    return write_regionwise(tables, Path(out), "", warnings)


def _warn_of_partial_brains(study: Study, labelled: list[Labelled]) -> None:
    for name, scan in zip(study.names, labelled, strict=True):
        if scan.quality.coverage < _LEAST_COVERAGE:
            log.warning(
                "%s covers only %.0f%% of the brain, so the structures at its ends are too small.",
                name,
                100 * scan.quality.coverage,
            )


def _label_table(labelled: list[Labelled], atlas: str) -> LabelTable:
    """Cast the labels' volumes as sums in which every voxel has a volume and none has a value."""
    tables = [pd.read_csv(scan.paths["sides"], sep="\t") for scan in labelled]
    volumes = np.array([table[["left_mm3", "right_mm3"]].to_numpy().T for table in tables])
    nothing = np.zeros_like(volumes)
    sums = np.stack([volumes, nothing, nothing, volumes, volumes], axis=2)
    return LabelTable(tables[0].label.to_numpy(), sums, atlas)


def _without_absent_sides(values: pd.DataFrame) -> pd.DataFrame:
    """Drop a region's side where no scan has it. Where only some lack it, their volume is 0."""
    in_any_scan = values.volume_mm3.notna().groupby([values.acronym, values.hemisphere]).transform("any")
    present = values[in_any_scan].reset_index(drop=True)
    return present.assign(volume_mm3=present.volume_mm3.fillna(0))
