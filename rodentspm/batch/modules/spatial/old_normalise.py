"""spm.tools.oldnorm."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import (
    File,
    Files,
    Flag,
    Holds,
    Menu,
    NotNegative,
    OptionalFile,
    Repeated,
    numbers,
)
from rodentspm.batch.modules.grids import box_grid
from rodentspm.batch.modules.prefixed import beside
from rodentspm.batch.modules.reslicing import Degree, Wrap
from rodentspm.batch.modules.spatial.normalise import Writing, written_files
from rodentspm.batch.schema import Fields, Module
from rodentspm.images.grid import scaling
from rodentspm.images.reading import ImageFile, open_image
from rodentspm.images.resampling import resample
from rodentspm.images.smoothing import smooth
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.field import PositionField
from rodentspm.registration.models.low_detail import estimate_stiff_warp
from rodentspm.registration.quality import assess, report_quality
from rodentspm.registration.warp import Warp
from rodentspm.spatial.inputs.given_template import extracted_if_needed
from rodentspm.spm_files.sn_file import read_sn, write_sn
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log, with_progress

_NGUYENS_COSINES = (7, 7, 8)
_MOST_COSINES = 1200  # for each of the three directions


class OldWriting(Writing):
    preserve: Flag = 0
    interp: Degree = 1
    wrap: Wrap = (0, 0, 0)

    @property
    def full_prefix(self) -> str:
        return "m" * self.preserve + self.prefix

    def write_through(self, paths: list[str], sn_file: str) -> None:
        warp, space = read_sn(Path(sn_file))
        grid = box_grid(warp.grid, self.bb, self.vox)
        self.write(
            paths,
            PositionField(warp.positions(grid), grid),
            space,
            wrap=self.wrap,
            amounts=bool(self.preserve),
        )


class Estimation(Fields):
    template: File
    weight: OptionalFile = None
    smosrc: NotNegative = 0
    smoref: NotNegative = 0
    regtype: Annotated[str, Menu(dict.fromkeys(("mni", "subj", "none", "rigid"), ""))] = "mni"
    cutoff: (
        Annotated[
            float, numbers((), above=0, also=np.isposinf), Holds("a length, or Inf for the affine alone")
        ]
        | None
    ) = None
    nits: Annotated[int, numbers((), least=0, whole=True), Holds("a whole number")] = 16
    reg: NotNegative = 1

    def cosines(self, template: ImageFile) -> tuple[int, ...]:
        lengths = template.grid.voxel_size * template.grid.shape
        counts = (
            np.array(_NGUYENS_COSINES)
            if self.cutoff is None
            else np.floor(lengths / self.cutoff + 0.5).clip(1)
        )
        if counts.prod() > _MOST_COSINES:
            raise InputError(
                f"A cutoff of {self.cutoff:g} takes {counts.tolist()} cosines. {lengths.max() / 8:.3g} would "
                "fit."
            )
        if counts.prod() == 1 and self.cutoff != np.inf:
            log.warning(
                "A cutoff of %g leaves no warp in this template. %.3g would fit.",
                self.cutoff,
                lengths.max() / 8,
            )
        return tuple(np.minimum(counts, template.grid.shape).astype(int).tolist())


class Animal(Fields):
    source: File
    wtsrc: OptionalFile = None


class AnimalToWrite(Animal):
    resample: Files


class Normalised(Fields):
    matname: File
    resample: Files


def _prepared(file: ImageFile, volume: Volume, scale: float, fwhm: float, weight: str | None) -> Brain:
    size = prepare_brain(volume, file.label).size
    if fwhm / scale > size / 4:
        log.warning(
            "Smoothing by %g would leave nothing of %s, so it is %.2g.", fwhm, file.label, size * scale / 10
        )
        fwhm = size * scale / 10
    brain = prepare_brain(smooth(volume, fwhm / scale) if fwhm else volume, file.label)
    if weight:
        brain.scanned[:] &= resample(open_image(weight).volume(scale), brain.grid, fill=1).data > 0.5
    return brain


class Estimate(Module):
    """Fits a 12-parameter affine and a warp of cosines to one template, and writes `NAME_sn.mat`.

    The similarity is local correlation, so the contrasts may differ, and `regtype` has no effect. Without
    `cutoff` there are 7 x 7 x 8 cosines. Weights count where they are above 0.5. Outputs: `(k).params`.
    """

    subj: Repeated[Animal]
    eoptions: Estimation

    def plan(self, context: Context) -> Outputs:
        return {
            f"({k}).params": [beside(animal.source, "", "_sn.mat")] for k, animal in enumerate(self.subj, 1)
        }

    def run(self, context: Context) -> Outputs:
        options = self.eoptions
        outputs = Estimate.plan(self, context)
        template = open_image(self.eoptions.template)
        own_scale, counts = context.scale_of(template), options.cosines(template)
        for animal in with_progress(self.subj, [animal.source for animal in self.subj], "Normalising"):
            source = open_image(animal.source)
            scale = context.scale_of(source)
            ours, theirs = extracted_if_needed([(source, scale), (template, own_scale)], context.species)
            moving = _prepared(source, ours, scale, options.smosrc, animal.wtsrc)
            fixed = _prepared(template, theirs, own_scale, options.smoref, options.weight)
            grid, labels = template.grid.scaled(1 / own_scale), (source.label, template.label)
            warp = estimate_stiff_warp(
                moving, fixed, labels, grid, counts, regularisation=options.reg, iterations=options.nits
            )
            report_quality(assess(moving, fixed, warp), source.label)
            in_headers = Warp(
                scaling(scale) @ warp.matrix @ scaling(1 / own_scale), template.grid, warp.displacement
            )
            write_sn(
                Path(beside(animal.source, "", "_sn.mat")),
                in_headers,
                counts,
                template,
                source,
                template.space,
            )
        return outputs


class Write(Module):
    """Writes images through `_sn.mat` files, ours or SPM's. Outputs: `(k).files`."""

    subj: Repeated[Normalised]
    roptions: OldWriting = Field(default_factory=OldWriting)

    def plan(self, context: Context) -> Outputs:
        return written_files([animal.resample for animal in self.subj], self.roptions.full_prefix)

    def run(self, context: Context) -> Outputs:
        for animal in self.subj:
            self.roptions.write_through(animal.resample, animal.matname)
        return self.plan(context)


class EstimateAndWrite(Estimate):
    """Does both. Outputs: `(k).params` and `(k).files`."""

    subj: Repeated[AnimalToWrite]  # type: ignore[assignment]
    roptions: OldWriting = Field(default_factory=OldWriting)

    def plan(self, context: Context) -> Outputs:
        return super().plan(context) | written_files(
            [animal.resample for animal in self.subj], self.roptions.full_prefix
        )

    def run(self, context: Context) -> Outputs:
        for animal, (sn_file,) in zip(self.subj, super().run(context).values(), strict=True):
            self.roptions.write_through(animal.resample, sn_file)
        return self.plan(context)
