"""spm.stats.fmri_est."""

from pathlib import Path
from typing import ClassVar

from rodentspm.analysis.estimate.stored_analysis import StoredAnalysis
from rodentspm.analysis.preprocess.common_space import named_space
from rodentspm.batch.context import UNKNOWN, Context, Outputs, PlannedModel
from rodentspm.batch.fields import Constant, File, Flag
from rodentspm.batch.modules.stats.protection import require_replaceable
from rodentspm.batch.schema import Choice, Module
from rodentspm.images.reading import digest
from rodentspm.images.volume import Frame
from rodentspm.spatial.inputs.scans import require_one_grid
from rodentspm.spm_files.specification import Specification
from rodentspm.stats.design.factorial import standard_contrasts
from rodentspm.stats.model.glm import fit_model, residual_images
from rodentspm.support.errors import InputError
from rodentspm.support.mat_values import elements
from rodentspm.support.notices import log


class Method(Choice):
    unsupported: ClassVar = dict.fromkeys(("Bayesian", "Bayesian2"), "Use Classical.")

    Classical: Constant | None = None


class Estimate(Module):
    """Fits the model. Outputs: `spmmat`, `beta`, `mask`, `resms`, `rpv` and `res`."""

    spmmat: File
    write_residuals: Flag = 0
    method: Method = Method.model_construct(Classical=True)

    def plan(self, context: Context) -> Outputs:
        planned = context.models.setdefault(self.spmmat, PlannedModel())
        planned.contrasts, planned.open_ended = list(planned.standard or ()), planned.standard is None
        design, folder = planned.design, Path(self.spmmat).parent
        if design is None:
            return self._outputs([Path(UNKNOWN)] * 4, [Path(UNKNOWN)])
        betas = [folder / f"beta_{number + 1:04}.nii" for number in range(len(design.columns))]
        residuals = [folder / f"Res_{n + 1:04}.nii" for n in range(len(design.matrix) * self.write_residuals)]
        return self._outputs(
            [folder / "mask.nii", folder / "ResMS.nii", folder / "RPV.nii", *betas], residuals
        )

    def run(self, context: Context) -> Outputs:
        stored = StoredAnalysis.open(Path(self.spmmat))
        if stored.notes and "fingerprint" not in stored.notes:
            raise InputError(
                f"{stored.folder} was made by 'rodentspm analyse'. Run that to estimate it again."
            )
        repeated = require_replaceable(stored.folder, context, stored.notes.get("fingerprint"))
        specification = stored.specification(context.locate)
        files = list(specification.files)
        require_one_grid(files, "Specify the model again.")
        if context.models.get(self.spmmat, PlannedModel()).standard is None:
            _require_unchanged(specification, stored)
        space = named_space(files, context.atlas)
        frame = Frame(
            space, space or "the scans' own", context.scale or stored.scale or context.scale_of(files[0])
        )
        factors = specification.factors
        with specification.stored_scans(frame, stored.folder) as (store, mask):
            log.info("Fitting the model to %s voxels.", f"{mask.sum():,}")
            model = fit_model(store, specification.design, mask, factors)
            if stored.estimated:
                stored.delete_contrasts(keep_tables=repeated)
            images, maps = stored.set_model(model, frame), stored.maps
            residuals = [
                maps.write(f"Res_{number:04}", values, f"Residuals of scan {number}")
                for number, values in enumerate(
                    residual_images(store, model, factors) if self.write_residuals else (), 1
                )
            ]
        for contrast in standard_contrasts(specification.full_factorial):
            stored.add_contrast(model.test(contrast))
        stored.save()
        return self._outputs(images, residuals)

    def _outputs(self, images: list[Path], residuals: list[Path]) -> Outputs:
        mask, mean_square, resels, *betas = map(str, images)
        named = {"beta": betas, "mask": [mask], "resms": [mean_square], "rpv": [resels]}
        return {"spmmat": [self.spmmat], **named, "res": list(map(str, residuals))}


def _require_unchanged(specification: Specification, stored: StoredAnalysis) -> None:
    """The globals in an SPM.mat hold only for the scans as they were."""
    if "digests" in stored.notes:
        for file, recorded in zip(specification.files, elements(stored.notes["digests"]), strict=True):
            if digest(file.values(), file.grid.affine) != recorded:
                raise InputError(f"{file.label} has changed since the model was specified. Specify it again.")
