"""spm.stats.con."""

from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import Field

from rodentspm.analysis.estimate.stored_analysis import StoredAnalysis
from rodentspm.batch.context import UNKNOWN, Context, Outputs, PlannedModel
from rodentspm.batch.fields import File, Flag, Matrix, Menu, Repeated, Text, Vector
from rodentspm.batch.schema import Choice, Fields, Module
from rodentspm.stats.design.matrix import Contrast
from rodentspm.support.notices import log


class NamedContrast(Fields):
    old_names: ClassVar = {"convec": "weights"}

    name: Text
    sessrep: Annotated[str, Menu({"none": "the others replicate over fMRI sessions"})] = "none"


class TContrast(NamedContrast):
    weights: Vector


class FContrast(NamedContrast):
    weights: Matrix

    @classmethod
    def modernise(cls, given: dict[str, object]) -> dict[str, object]:
        # SPM8 held the rows in a cell array: as one matrix, or each on its own.
        parts = given.get("convec")
        if isinstance(parts, list) and all(isinstance(part, list) and part for part in parts):
            rows = [row for part in parts for row in (part if isinstance(part[0], list) else [part])]
            given = {**given, "convec": rows}
        return super().modernise(given)


class ContrastKind(Choice):
    unsupported: ClassVar = {"tconsess": "It applies to fMRI sessions. Give the weights with tcon."}

    tcon: TContrast | None = None
    fcon: FContrast | None = None

    def contrast(self) -> Contrast:
        kind, fields = self.chosen
        return Contrast(fields.name, fields.weights, "T" if kind == "tcon" else "F")


def planned_model(spmmat: str, context: Context) -> PlannedModel:
    """What is known beforehand of an SPM.mat: from an earlier step, or from the file."""
    if spmmat not in context.models:
        stored = StoredAnalysis.open(Path(spmmat)) if Path(spmmat).is_file() else None
        context.models[spmmat] = (
            PlannedModel(stored.design, stored.contrasts, open_ended=False) if stored else PlannedModel()
        )
    return context.models[spmmat]


class Contrasts(Module):
    """Adds contrasts to an estimated model, ours or SPM's. Outputs: `spmmat`, `con` and `spm`."""

    spmmat: File
    consess: Repeated[ContrastKind] = Field(default_factory=list)
    delete: Flag = 0

    def plan(self, context: Context) -> Outputs:
        planned, contrasts = planned_model(self.spmmat, context), [kind.contrast() for kind in self.consess]
        if self.delete:
            planned.contrasts, planned.open_ended = [], False
        planned.contrasts += contrasts
        if planned.design:
            for contrast in contrasts:
                planned.design.contrast_rows(contrast)
        if planned.open_ended:
            return self._outputs([(Path(UNKNOWN), Path(UNKNOWN))])
        folder = Path(self.spmmat).parent
        return self._outputs(
            [
                (
                    folder / f"{'con' if one.stat == 'T' else 'ess'}_{n:04}.nii",
                    folder / f"spm{one.stat}_{n:04}.nii",
                )
                for n, one in enumerate(planned.contrasts, 1)
            ]
        )

    def run(self, context: Context) -> Outputs:
        stored, contrasts = StoredAnalysis.open(Path(self.spmmat)), [kind.contrast() for kind in self.consess]
        model = stored.model(scale=1)  # no statistic depends on the scale
        for contrast in contrasts:
            model.design.contrast_rows(contrast)
        if self.delete and (earlier := stored.contrasts):
            stored.delete_contrasts(
                keep_tables=len(earlier) <= len(contrasts) and all(map(Contrast.same_as, earlier, contrasts))
            )
        for contrast in contrasts:
            log.info("Contrast %d: %s", stored.add_contrast(model.test(contrast)), contrast.name)
        stored.save()
        return self._outputs(stored.contrast_images())

    def _outputs(self, images: list[tuple[Path, Path]]) -> Outputs:
        effects, statistics = ([str(pair[index]) for pair in images] for index in (0, 1))
        return {"spmmat": [self.spmmat], "con": effects, "spm": statistics}
