"""The batch module spm.stats.results, which thresholds contrasts and writes their tables."""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from rodentspm.analysis.estimate.record import recorded_checks
from rodentspm.analysis.estimate.stored_analysis import StoredAnalysis
from rodentspm.analysis.results.findings import make_findings, save_finding
from rodentspm.analysis.results.inference import Inference, require_contrast_numbers
from rodentspm.analysis.results.questions import Answer, Question, report_name
from rodentspm.analysis.results.report_content import report_findings, summarise
from rodentspm.analysis.results.scan_checks import check_scans
from rodentspm.analysis.results_folder import ResultsFolder
from rodentspm.batch.context import UNKNOWN, Context, Outputs, PlannedModel
from rodentspm.batch.fields import File, Menu, Repeated, listed
from rodentspm.batch.modules.stats.contrasts import planned_model
from rodentspm.batch.modules.stats.exports import Export, SavedResult
from rodentspm.batch.modules.stats.queries import Query
from rodentspm.batch.modules.stats.spm_defaults import warn_if_estimated_otherwise
from rodentspm.batch.schema import Module
from rodentspm.reporting.finding import Finding
from rodentspm.spaces.atlas import explain_missing_atlas
from rodentspm.stats.inference.relabelling import log_relabellings
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

# In SPM these only label the axes of its figures. No number depends on them.
_UNITS = {1: "volumetric", 2: "read as 1", 3: "likewise", 4: "likewise", 5: "likewise"}


class Results(Module):
    """Thresholds contrasts, and writes a table of clusters and peaks for each `conspec`, with one report.

    In a `conspec`, `small_volume` corrects the p-values for a part of the brain, and `inference` chooses
    between random fields and permutation. These two fields and those after them are rodentspm's own.
    `export` saves more: thresholded maps, pages, montages, or the table with commas. The fields `print` and
    `write` of older batches are read as `export`.

    As in SPM, a contrast's map is read from its file, where a toolbox may have put its own.

    Outputs: `tables` has the tables, and `report` the report. `filtered` has the exported maps, and `exports`
    all other exported files.
    """

    spmmat: File
    conspec: Repeated[Query]
    units: Annotated[int, Menu(_UNITS)] = 1
    export: Repeated[Export] = Field(default_factory=list)

    @classmethod
    def modernise(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = dict(given)
        old_print = given.pop("print", False)
        old_write = given.pop("write", {"none": 1})
        exports = listed(given.get("export", []))
        if old_print:
            page_format = old_print if isinstance(old_print, str) else "ps"
            exports.append({page_format: True})
        if not isinstance(old_write, dict) or "none" not in old_write:
            exports.append(old_write)
        return {**given, "export": exports}

    def plan(self, context: Context) -> Outputs:
        planned = planned_model(self.spmmat, context)
        for query in self.conspec:
            if not planned.open_ended:
                _check_query(query, planned)
            if query.conjunction > 1:  # such a conjunction may add contrasts of its own
                planned.open_ended = True
        if not context.files_needed:  # the batch is only checked, so `run` will not say it
            self._warn_of_skipped_exports()
        outputs = _empty_outputs()
        if any(export.is_map for export in self.export):
            outputs["filtered"].append(UNKNOWN)
        return outputs

    def run(self, context: Context) -> Outputs:
        stored = StoredAnalysis.open(Path(self.spmmat))
        scale = context.scale or stored.scale or context.scale_of(stored.mask_file)
        inference = Inference.open(stored, scale, context.atlas, context.locate)
        contrast_count = len(stored.contrasts)
        if not contrast_count:
            raise InputError(f"{self.spmmat} has no contrasts. Define some with spm.stats.con.")
        if inference.atlas is None:
            log.info("%s", explain_missing_atlas(inference.frame.key))

        self._warn_of_skipped_exports()
        if inference.knows_rules:
            warn_if_estimated_otherwise(inference.model, stored.contrasts, context)

        answers = self._answer_queries(inference, contrast_count)
        outputs = _empty_outputs()
        if not answers:
            return outputs
        record = ResultsFolder(stored.folder).record()
        inference.measure = record.get("settings", {}).get("measure")
        findings = make_findings(inference, answers)
        checks = check_scans(inference, answers, findings, recorded_checks(record), record.get("columns", {}))
        summary = summarise(inference, findings, checks, record)
        log.info("%s", summary)

        names = [
            self._save(answer.question, finding, inference, outputs)
            for answer, finding in zip(answers, findings, strict=True)
        ]
        report = report_findings(
            stored.folder / report_name(names), inference, summary, context.warnings, record
        )
        outputs["report"].append(str(report))
        return outputs

    def _warn_of_skipped_exports(self) -> None:
        for export in self.export:
            export.warn_if_skipped()

    def _answer_queries(self, inference: Inference, contrast_count: int) -> list[Answer]:
        """Make each table that `conspec` asks for."""
        return [
            query.to_question(inference, contrast_numbers).answer(inference, query.titlestr)
            for query in self.conspec
            for contrast_numbers in query.contrasts_by_table(contrast_count)
        ]

    def _save(self, question: Question, finding: Finding, inference: Inference, outputs: Outputs) -> str:
        """Write one table and its exports, list them in `outputs`, and return the name that they share."""
        stored = inference.stored
        if question.method.blocks is not None:
            stored.remember_blocks(question.method.blocks)
        table = _in_header_units(finding.table, inference.frame.scale)
        name = question.free_name(table, stored.folder)
        saved = save_finding(finding, inference, stored.maps, name, table)
        outputs["tables"].append(str(saved.table_path))
        result = SavedResult(inference, finding, table, name, question.numbers[0])
        for export in self.export:
            if export.is_skipped:
                continue
            path = export.write(result, earlier_maps=outputs["filtered"])
            outputs["filtered" if export.is_map else "exports"].append(str(path))
        return name


def _empty_outputs() -> Outputs:
    """Return the module's outputs, with no paths in them yet."""
    return {"tables": [], "filtered": [], "exports": [], "report": []}


def _check_query(query: Query, planned: PlannedModel) -> None:
    """Refuse a query of contrasts that the model will not have, and announce any permutations."""
    method = query.inference_method()
    for contrast_numbers in query.contrasts_by_table(len(planned.contrasts)):
        require_contrast_numbers(contrast_numbers + query.mask.contrast_numbers, planned.contrasts)
        if planned.design and method.permutes:
            contrast = planned.contrasts[contrast_numbers[0] - 1]
            log_relabellings(method.relabellings(planned.design, contrast), contrast.name)


def _in_header_units(table: pd.DataFrame, scale: float) -> pd.DataFrame:
    """Convert x, y and z to header units, as in SPM's table, and keep true mm as x_mm, y_mm and z_mm."""
    if scale == 1:
        return table
    true_mm = {f"{axis}_mm": table[axis] for axis in "xyz"}
    header_units = {axis: table[axis] * scale for axis in "xyz"}
    return table.assign(**true_mm, **header_units)
