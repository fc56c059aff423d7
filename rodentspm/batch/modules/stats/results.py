"""spm.stats.results."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from rodentspm.analysis.estimate.stored_analysis import StoredAnalysis
from rodentspm.analysis.results.findings import describe, save_finding
from rodentspm.analysis.results.inference import Inference, require_contrast_numbers
from rodentspm.analysis.results.questions import report_name
from rodentspm.analysis.results.report_content import report_findings
from rodentspm.analysis.results_folder import ResultsFolder
from rodentspm.batch.context import UNKNOWN, Context, Outputs
from rodentspm.batch.fields import File, Menu, Repeated, listed
from rodentspm.batch.modules.stats.contrasts import planned_model
from rodentspm.batch.modules.stats.exports import Answer, Export
from rodentspm.batch.modules.stats.queries import Query
from rodentspm.batch.schema import Module
from rodentspm.spaces.atlas import missing_atlas
from rodentspm.stats.inference.relabelling import announce
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log


class Results(Module):
    """Writes a table for each `conspec`, and a report.

    Outputs: `tables`, `report`, `filtered` (maps), `exports`.

    `small_volume`, `inference` and the fields after it are rodentspm's own.
    The older fields `print` and `write` are read as `export`.
    """

    spmmat: File
    conspec: Repeated[Query]
    units: Annotated[int, Menu({1: "volumetric"})] = 1
    export: Repeated[Export] = Field(default_factory=list)

    @classmethod
    def modernise(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = dict(given)
        printed, written = given.pop("print", False), given.pop("write", {"none": 1})
        exports = listed(given.get("export", []))
        if printed:
            exports.append({printed if isinstance(printed, str) else "ps": True})
        if not isinstance(written, dict) or "none" not in written:
            exports.append(written)
        return {**given, "export": exports}

    def plan(self, context: Context) -> Outputs:
        planned = planned_model(self.spmmat, context)
        for query in self.conspec:
            masking = query.mask.contrast.contrasts.tolist() if query.mask.contrast else []
            for numbers in [] if planned.open_ended else query.selections(len(planned.contrasts)):
                require_contrast_numbers(numbers + masking, planned.contrasts)
                if planned.design and query.method().permutes:
                    contrast = planned.contrasts[numbers[0] - 1]
                    announce(query.method().relabellings(planned.design, contrast), contrast.name)
            planned.open_ended |= query.conjunction > 1  # it may add contrasts of its own
        maps = [UNKNOWN] * any(export.is_map for export in self.export)
        return {"tables": [], "filtered": maps, "exports": [], "report": []}

    def run(self, context: Context) -> Outputs:
        stored = StoredAnalysis.open(Path(self.spmmat))
        scale = context.scale or stored.scale or context.scale_of(stored.mask_file)
        inference, count = Inference.open(stored, scale, context.atlas, context.locate), len(stored.contrasts)
        if not count:
            raise InputError(f"{self.spmmat} has no contrasts. Define some with spm.stats.con.")
        if inference.atlas is None:
            log.info("%s", missing_atlas(inference.frame.key))
        asked = [
            (query.question(inference, numbers), query.titlestr)
            for query in self.conspec
            for numbers in query.selections(count)
        ]
        findings = describe(inference, [question.answer(inference, title) for question, title in asked])
        outputs: Outputs = {"tables": [], "filtered": [], "exports": [], "report": []}
        for (question, _), finding in zip(asked, findings, strict=True):
            log.info("%s", finding)
            table = finding.table
            if scale != 1:  # SPM's table is in header units
                table = table.assign(**{f"{axis}_mm": table[axis] for axis in "xyz"})
                table = table.assign(**{axis: table[axis] * scale for axis in "xyz"})
            outputs["tables"].append(
                str(save_finding(finding, inference, stored.maps, question.name, table).table_path)
            )
            answer = Answer(inference, finding, table, question.name, question.numbers[0])
            for export in self.export:
                path = export.write(answer, outputs["filtered"])
                outputs["filtered" if export.is_map else "exports"].append(str(path))
        if findings:
            path = stored.folder / report_name([question.name for question, _ in asked])
            record = ResultsFolder(stored.folder).record()
            outputs["report"].append(
                str(report_findings(path, inference, findings, context.warnings, record))
            )
        return outputs
