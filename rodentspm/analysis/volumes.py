"""Comparing groups by the volumes of their labelled structures."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from rodentspm.analysis.design.study import read_study
from rodentspm.analysis.results.regional import Regionwise, fit_regions, publish, tidy
from rodentspm.analysis.settings import Settings
from rodentspm.labelling.label import label
from rodentspm.spaces.atlas import chosen_regions, load_atlas
from rodentspm.spaces.parcellation import Selection
from rodentspm.support.files import PathLike
from rodentspm.support.notices import collected_warnings, log

_LEAST_COVERAGE = 0.98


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

    The design's arguments are those of `analyse`; `regions` and `sides` those of `compare_regions`; and the
    rest those of `label`, whose files go to `out` too.
    """
    design = {
        "formula": formula,
        "contrasts": contrasts,
        "covariates": covariates,
        "paired_by": paired_by,
        "only": only,
    }
    with collected_warnings() as warnings:
        study = read_study(table, compare, Settings.from_options(design))
        chosen = chosen_regions(load_atlas(atlas), regions)
        labelled = label(
            study.files, atlas=atlas, out=out, method=method, age=age, scale=scale, overwrite=overwrite
        )
        for name, one in zip(study.names, labelled, strict=True):
            if one.quality.coverage < _LEAST_COVERAGE:
                log.warning(
                    "%s covers only %.0f%% of the brain, so the structures at its ends are too small.",
                    name,
                    100 * one.quality.coverage,
                )
        own = [pd.read_csv(one.paths["sides"], sep="\t") for one in labelled]
        volumes = np.array([one[["left_mm3", "right_mm3"]].to_numpy().T for one in own])
        sums = np.stack([volumes, 0 * volumes, 0 * volumes, volumes, volumes], axis=2)
        values = tidy(
            {"labels": own[0].label.to_numpy(), "sums": sums}, chosen, study.names, study.model.groups, sides
        )
        # A region that lies wholly on the other side has no row.
        values = values[
            values.volume_mm3.notna().groupby([values.acronym, values.hemisphere]).transform("any")
        ].reset_index(drop=True)
        values["volume_mm3"] = values.volume_mm3.fillna(0)
        tests = fit_regions(values, study.model.design, study.model.pooled, None, logarithms=False)
    return publish(Path(out), values.drop(columns=["mean", "covered"]), tests, "", warnings)
