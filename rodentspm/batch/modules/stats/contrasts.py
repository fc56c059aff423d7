"""The batch module spm.stats.con, SPM's contrast manager."""

from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import Field

from rodentspm.analysis.estimate.stored_analysis import StoredAnalysis
from rodentspm.batch.context import UNKNOWN, Context, Outputs, PlannedModel
from rodentspm.batch.fields import File, Flag, Matrix, Menu, Repeated, Text, Vector
from rodentspm.batch.modules.stats.spm_defaults import warn_of_stored_defaults
from rodentspm.batch.schema import Choice, Fields, Module
from rodentspm.stats.design.matrix import Contrast
from rodentspm.support.notices import log

# How a contrast is repeated over fMRI sessions. A group model has no sessions, so none changes anything.
_REPLICATIONS = {
    "none": "",
    "repl": "as 'none' in a group model",
    **dict.fromkeys(("replsc", "replna", "sess", "both", "bothsc"), "likewise"),
}


class NamedContrast(Fields):
    """The fields that t and F contrasts share."""

    old_names: ClassVar = {"convec": "weights"}

    name: Text
    sessrep: Annotated[str, Menu(_REPLICATIONS)] = "none"


class TContrast(NamedContrast):
    """A t contrast, with one row of weights."""

    weights: Vector


class FContrast(NamedContrast):
    """An F contrast, with one or more rows of weights."""

    weights: Matrix

    @classmethod
    def modernise(cls, given: dict[str, object]) -> dict[str, object]:
        # SPM8 held the rows in a cell array: as one matrix, or each on its own. Scripts still do.
        for name in ("convec", "weights"):
            cells = given.get(name)
            if isinstance(cells, list) and all(isinstance(cell, list) and cell for cell in cells):
                given = {**given, name: _join_rows(cells)}
        return super().modernise(given)


def _join_rows(cells: list[list[Any]]) -> list[Any]:
    """Stack a cell array's contents into one list of rows. Each cell holds a row or a matrix."""
    rows = []
    for cell in cells:
        if isinstance(cell[0], list):
            rows.extend(cell)
        else:
            rows.append(cell)
    return rows


class ContrastKind(Choice):
    """One entry of `consess`: a t or an F contrast."""

    unsupported: ClassVar = {"tconsess": "It applies to fMRI sessions. Give the weights with tcon."}

    tcon: TContrast | None = None
    fcon: FContrast | None = None

    def to_contrast(self) -> Contrast:
        """Return the contrast that the entry describes."""
        kind, fields = self.chosen
        return Contrast(fields.name, fields.weights, "T" if kind == "tcon" else "F")


def planned_model(spmmat: str, context: Context) -> PlannedModel:
    """Return what is known of an SPM.mat before the batch runs, from an earlier step or from the file."""
    if spmmat not in context.models:
        if Path(spmmat).is_file():
            stored = StoredAnalysis.open(Path(spmmat))
            context.models[spmmat] = PlannedModel(stored.design, stored.contrasts, open_ended=False)
        else:
            context.models[spmmat] = PlannedModel()
    return context.models[spmmat]


class Contrasts(Module):
    """Adds t and F contrasts to an estimated model of rodentspm or of SPM, and writes their images.

    The new contrasts are numbered after those that the model has already. Set `delete` to 1 to remove those
    first.

    Outputs: `spmmat` is the SPM.mat. `con` has the `con_` or `ess_` image of each of the model's contrasts,
    and `spm` has the `spmT_` or `spmF_` image.
    """

    spmmat: File
    consess: Repeated[ContrastKind] = Field(default_factory=list)
    delete: Flag = 0

    def plan(self, context: Context) -> Outputs:
        planned = planned_model(self.spmmat, context)
        contrasts = [entry.to_contrast() for entry in self.consess]
        if self.delete:
            planned.contrasts = []
            planned.open_ended = False
        planned.contrasts += contrasts
        if planned.design:
            for contrast in contrasts:
                planned.design.contrast_rows(contrast)  # refuses a contrast that cannot be estimated
        if planned.open_ended:
            return self._outputs([(Path(UNKNOWN), Path(UNKNOWN))])
        images = [self._image_paths(contrast, number) for number, contrast in enumerate(planned.contrasts, 1)]
        return self._outputs(images)

    def run(self, context: Context) -> Outputs:
        stored = StoredAnalysis.open(Path(self.spmmat))
        contrasts = [entry.to_contrast() for entry in self.consess]
        model = stored.model(scale=1)  # no statistic depends on the scale
        for contrast in contrasts:
            model.design.contrast_rows(contrast)  # refuses it before anything is deleted or written
        warn_of_stored_defaults(stored, model, contrasts, context)
        if self.delete and stored.contrasts:
            stored.delete_contrasts(keep_tables=_starts_with(contrasts, stored.contrasts))
        for contrast in contrasts:
            number = stored.add_contrast(model.test(contrast))
            log.info("Contrast %d: %s", number, contrast.name)
        stored.save()
        return self._outputs(stored.contrast_images())

    def _image_paths(self, contrast: Contrast, number: int) -> tuple[Path, Path]:
        """Return the paths that a contrast's effect image and statistic image will have."""
        folder = Path(self.spmmat).parent
        effect_prefix = "con" if contrast.stat == "T" else "ess"
        return folder / f"{effect_prefix}_{number:04}.nii", folder / f"spm{contrast.stat}_{number:04}.nii"

    def _outputs(self, images: list[tuple[Path, Path]]) -> Outputs:
        """Name the outputs, from each contrast's effect image and statistic image."""
        return {
            "spmmat": [self.spmmat],
            "con": [str(effect) for effect, _ in images],
            "spm": [str(statistic) for _, statistic in images],
        }


def _starts_with(contrasts: list[Contrast], earlier: list[Contrast]) -> bool:
    """Tell whether `contrasts` has every `earlier` contrast again, under the same number."""
    return len(earlier) <= len(contrasts) and all(map(Contrast.same_as, earlier, contrasts))
