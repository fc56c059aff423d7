"""spm.stats.results."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from rodentspm.batch.context import UNKNOWN, Context, Outputs
from rodentspm.batch.fields import File, Menu, Repeated, listed
from rodentspm.batch.modules.contrasts import planned_model
from rodentspm.batch.modules.exports import Answer, Export
from rodentspm.batch.modules.queries import Query
from rodentspm.batch.schema import Module
from rodentspm.reporting.summary import summarise
from rodentspm.stats.cautions import warn_of_lax_threshold
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.text_table import write_table
from rodentspm.workflows.findings import name_peaks, region_shares
from rodentspm.workflows.inference import Inference, require_contrast_numbers
from rodentspm.workflows.stored_analysis import StoredAnalysis


class Results(Module):
    """Writes a table for each `conspec`. Outputs: `tables`, `filtered` (the exported maps) and `exports`.

    `small_volume` is rodentspm's own. The older fields `print` and `write` are read as `export`.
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
            planned.open_ended |= query.conjunction > 1  # it may add contrasts of its own
        maps = [UNKNOWN] * any(export.is_map for export in self.export)
        return {"tables": [], "filtered": maps, "exports": []}

    def run(self, context: Context) -> Outputs:
        stored = StoredAnalysis.open(Path(self.spmmat))
        scale = context.scale or stored.scale or context.scale_of(stored.mask_file)
        inference, count = Inference(stored, scale, context.atlas), len(stored.contrasts)
        if not count:
            raise InputError(f"{self.spmmat} has no contrasts. Define some with spm.stats.con.")
        if inference.atlas is None:
            log.info("The space is not known or has no atlas, so clusters get no region names.")
        outputs: Outputs = {"tables": [], "filtered": [], "exports": []}
        for query in self.conspec:
            for numbers in query.selections(count):
                answer = _answer(query, inference, numbers)
                outputs["tables"].append(str(write_table(answer.table, answer.path("table", "tsv"))))
                for export in self.export:
                    path = export.write(answer, outputs["filtered"])
                    outputs["filtered" if export.is_map else "exports"].append(str(path))
        return outputs


def _answer(query: Query, inference: Inference, numbers: list[int]) -> Answer:
    result, name = query.answer(inference, numbers)
    table, regions = name_peaks(result, inference.atlas), region_shares(result, inference.atlas)
    title, scale = query.titlestr or result.statistic.contrast.name, inference.frame.scale
    headline, lines = summarise(
        f"{title} ({name.partition('_')[2]})", table, regions, result.statistic.field.stat
    )
    if len(table):
        clusters, peaks = (table[["cluster_p_fwe", "peak_p_fwe"]] < 0.05).sum()
        headline += f" Under FWE 0.05: {clusters} of the clusters, {peaks} of the listed peaks."
    log.info("%s", "\n  ".join([headline, *lines]))
    if len(table) and not query.small_volume:
        warn_of_lax_threshold(result)
    if scale != 1:  # SPM's table is in header units
        table = table.assign(**{f"{axis}_mm": table[axis] for axis in "xyz"})
        table = table.assign(**{axis: table[axis] * scale for axis in "xyz"})
    answer = Answer(inference, result, table, title, name, numbers[0])
    if inference.atlas:
        write_table(regions, answer.path("regions", "tsv"))
    return answer
