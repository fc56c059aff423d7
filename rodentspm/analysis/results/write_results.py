"""From a study's fitted model to its tables, files and report."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rodentspm.analysis.design.study_design import StudyDesign
from rodentspm.analysis.estimate.fit import StudyFit, fit_between
from rodentspm.analysis.preprocess.label_sums import save_label_sums
from rodentspm.analysis.estimate.record import Plan
from rodentspm.analysis.estimate.scan_values import ScanValues
from rodentspm.analysis.estimate.stored_analysis import StoredAnalysis
from rodentspm.analysis.results.findings import Analysis, ContrastResult, describe, save_finding
from rodentspm.analysis.results.inference import Inference, open_stored
from rodentspm.analysis.results.regional import regional_tests, write_regional
from rodentspm.analysis.results.report_content import report_findings
from rodentspm.analysis.results_folder import BETWEEN, REPORT, ResultsFolder
from rodentspm.reporting.finding import Finding
from rodentspm.stats.design.matrix import Contrast
from rodentspm.stats.inference.permuted_table import InferenceMethod
from rodentspm.stats.inference.table import Threshold
from rodentspm.stats.model.glm import FittedModel
from rodentspm.support.errors import InputError
from rodentspm.support.mat_values import cell
from rodentspm.support.notices import log


@dataclass(frozen=True, eq=False)
class _Stratum:
    """The model of the scans, or that of the animals' means, with its findings."""

    design: StudyDesign
    inference: Inference
    findings: list[Finding]


def finish_analysis(folder: ResultsFolder, plan: Plan, fit: StudyFit, warnings: list[str]) -> Analysis:
    """Find everything first, so that a failure leaves an earlier analysis whole; then write it."""
    settings, lasting, record = plan.settings, list(warnings), plan.scans_record(fit)
    (design, method), *between = plan.study.strata(settings)
    with ExitStack() as stack:
        strata = [_infer(folder, plan, fit, design, method, fit.model, fit.scans)]
        for design, method in between:
            means = stack.enter_context(fit_between(fit, plan.study, folder.path))
            strata.append(_infer(ResultsFolder(folder.path / BETWEEN), plan, fit, design, method, *means))
        main, regional = strata[0], None
        if fit.label_sums and settings.regions != "none":
            if settings.blocks and settings.paired_by:
                log.warning(
                    "The region-wise tests have a random intercept for each %s, and none for each %s.",
                    settings.paired_by,
                    settings.blocks,
                )
            regional = regional_tests(
                main.inference,
                fit.label_sums,
                main.design.pooled,
                record["units"],
                settings.regions,
                settings.sides,
            )
        again = folder.holds(plan.fingerprint())
        added = [_added_later(stratum) if again else [] for stratum in strata]
        folder.clear(keep_tables=again)
        results = [
            result for stratum, own in zip(strata, added, strict=True) for result in _save(stratum, own)
        ]
    if fit.label_sums:
        save_label_sums(folder.path, fit.label_sums)
    if regional:
        write_regional(folder.path, *regional)
    records = [
        plan.model_record(one.design, one.inference.model, [own.result for own in one.findings], lasting)
        for one in strata
    ]
    record = records[0] | record | {"warnings": warnings}
    findings = [finding for stratum in strata for finding in stratum.findings]
    tests = regional[1] if regional else pd.DataFrame()
    report = report_findings(folder.path / REPORT, main.inference, findings, warnings, record, tests)
    for stratum, own in reversed(list(zip(strata, [record, *records[1:]], strict=True))):
        stratum.inference.stored.save()
        ResultsFolder(stratum.inference.stored.folder).finish(plan.fingerprint(), own)
    return Analysis(folder.path, report, results, warnings, tests)


def _infer(
    folder: ResultsFolder,
    plan: Plan,
    fit: StudyFit,
    design: StudyDesign,
    method: InferenceMethod,
    model: FittedModel,
    scans: ScanValues,
) -> _Stratum:
    settings, frame, of_means = plan.settings, plan.space.frame, model is not fit.model
    specification = plan.specification(
        design, model, scans, np.ones(len(scans.names)) if of_means else fit.factors
    )
    notes = {"scans": cell(scans.names), "groups": cell(scans.groups), "logarithms": scans.logarithms}
    inference = Inference(
        StoredAnalysis.create(folder.path, specification, frame.scale, **notes),
        model,
        frame,
        scans,
        fit.mean,
        plan.settings.atlas,
    )
    threshold = Threshold(
        settings.threshold, "tfce" if method.inference == "tfce" else "uncorrected", settings.extent
    )
    scope = (
        f" between animals, on each one's mean ({model.design.error_df} error degrees of freedom)," * of_means
    )
    answers = [
        (inference.table(model.test(one), threshold, method), one.name, scope) for one in design.contrasts
    ]
    return _Stratum(design, inference, describe(inference, answers))


def _added_later(stratum: _Stratum) -> list[Contrast]:
    """The contrasts that the user added to this same analysis.

    They keep their numbers, and so their tables.
    """
    try:
        return open_stored(stratum.inference.stored.folder).contrasts[len(stratum.findings) :]
    except InputError:
        return []


def _save(stratum: _Stratum, added: list[Contrast]) -> list[ContrastResult]:
    inference, stored = stratum.inference, stratum.inference.stored
    stored.set_model(inference.model, inference.frame)
    inference.scans.save(stored.folder, int(inference.model.mask.sum()))
    assert inference.mean
    stored.maps.write("mean", inference.mean.data, "Mean of the scans, each divided by its own mean")
    numbers = [stored.add_contrast(finding.result.statistic) for finding in stratum.findings]
    for contrast in added:
        stored.add_contrast(inference.model.test(contrast))
    return [
        save_finding(finding, inference, stored.maps, f"{number:04}")
        for number, finding in zip(numbers, stratum.findings, strict=True)
    ]
