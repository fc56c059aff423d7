"""Gathering what a report shows, for a folder of `analyse`, of a batch or of SPM."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rodentspm.analysis.results.inference import Inference
from rodentspm.analysis.results_folder import ANIMALS, TEMPLATE, versions
from rodentspm.images.volume import Volume
from rodentspm.reporting.animals import load_check
from rodentspm.reporting.checks import as_bytes, plane_strip
from rodentspm.reporting.finding import Finding
from rodentspm.reporting.methods import describe_methods
from rodentspm.reporting.report import Report, write_report
from rodentspm.stats.model.global_checks import compare_globals
from rodentspm.template_tools.study_template import STAGES


def report_findings(
    path: Path,
    inference: Inference,
    findings: Sequence[Finding],
    warnings: Sequence[str],
    record: dict[str, Any],
    regional: pd.DataFrame | None = None,
) -> Path:
    """Write the report at `path`, in the results folder. `record` is that of `analyse`, or empty."""
    model, scans, backdrop = inference.model, inference.scans, inference.backdrop
    regional = pd.DataFrame() if regional is None else regional
    settings = record.get("settings") or {
        "space": inference.frame.key,
        "atlas": inference.atlas and inference.atlas.name,
        "scale": inference.frame.scale,
    }
    tests = record.get("globals_tests", [])
    if not record and np.isfinite(scans.globals).all():
        contrasts = [one.result.statistic.contrast for one in findings]
        tests = list(map(str, compare_globals(scans.globals, model.design, contrasts)))
    models = {"OLS": "ordinary least squares", "mixed": "linear mixed models with a random intercept"}
    used = " and ".join(
        words for key, words in models.items() if len(regional) and key in set(regional.model)
    )
    methods, references = describe_methods(settings, model, scans.groups, findings, versions(), used)
    animals = [
        replace(load_check(path.parent / ANIMALS, scan["name"]), facts=scan["group"])
        for scan in record.get("scans", ())
    ]
    outlines, stages = None, path.parent / TEMPLATE / STAGES
    if inference.mean and backdrop.divisions is not None:
        outlines = as_bytes(
            plane_strip(inference.mean, Volume(backdrop.divisions, backdrop.grid), width=1240)
        )
    report = Report(
        record.get("title") or findings[0].title + f", and {len(findings) - 1} more" * (len(findings) > 1),
        findings,
        backdrop,
        model,
        pd.DataFrame({"scan": scans.names, "group": scans.groups, "global": scans.globals}),
        list(dict.fromkeys([*record.get("lasting_warnings", ()), *warnings])),
        methods,
        references,
        settings,
        versions(),
        tests,
        animals,
        outlines,
        stages.read_bytes() if settings.get("reference_brain") and stages.exists() else None,
        regional,
    )
    return write_report(path, report)
