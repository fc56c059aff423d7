"""spm.tools.oldseg."""

from itertools import product
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import (
    Files,
    Flag,
    Holds,
    NotNegative,
    OptionalFile,
    OptionalFiles,
    Positive,
    numbers,
    switches,
)
from rodentspm.batch.modules.prefixed import beside
from rodentspm.batch.modules.spatial.unified import (
    USUAL_BIAS_PENALTY,
    AffineKind,
    BiasWidth,
    Cleanup,
    Fit,
    Fitted,
)
from rodentspm.batch.schema import Fields, Module
from rodentspm.images.reading import open_image
from rodentspm.registration.deformation import field_of
from rodentspm.spatial.tissue_files import CLASS_PREFIXES
from rodentspm.spm_files.sn_file import write_sn

_COSINES = (20, 24, 16)


OldKinds = Annotated[tuple[int, ...], switches("modulated", "unmodulated", "native")]


class OldOutput(Fields):
    GM: OldKinds = (0, 0, 1)
    WM: OldKinds = (0, 0, 1)
    CSF: OldKinds = (0, 0, 0)
    biascor: Flag = 1
    cleanup: Cleanup = 0

    def classes(self) -> list[tuple[str, int]]:
        """Each image that is asked for, as its kind and its class from 0."""
        kinds = product(enumerate((self.GM, self.WM, self.CSF)), enumerate(("modulated", "warped", "native")))
        return [(kind, index) for (index, wanted), (place, kind) in kinds if wanted[place]]


class OldOptions(Fields):
    tpm: OptionalFiles = Field(default_factory=list)
    ngaus: Annotated[np.ndarray, numbers(least=1, whole=True), Holds("a number for each class")] | None = None
    regtype: AffineKind = "mni"
    warpreg: Positive = 1
    warpco: Positive | None = None
    biasreg: NotNegative = USUAL_BIAS_PENALTY
    biasfwhm: BiasWidth | None = None
    samp: Positive | None = None
    msk: OptionalFile = None


class OldSegment(Module):
    """Fits the same unified model as `preproc`, and writes Old Segment's files.

    `warpco` has no effect, since the warp is not made of cosines; the `_sn.mat` files keep 20 x 24 x 16 of
    them. Outputs: `(1).c1`, `(1).wc1`, `(1).mwc1` and so on, `(1).biascorr`, `(1).snfile`, `(1).isnfile`.
    """

    data: Files
    output: OldOutput = Field(default_factory=OldOutput)
    opts: OldOptions = Field(default_factory=OldOptions)

    def plan(self, context: Context) -> Outputs:
        prefixes = [f"{CLASS_PREFIXES[kind]}{index + 1}" for kind, index in self.output.classes()]
        parts = {prefix: (prefix, ".nii") for prefix in prefixes} | {
            "snfile": ("", "_seg_sn.mat"),
            "isnfile": ("", "_seg_inv_sn.mat"),
        }
        if self.output.biascor:
            parts["biascorr"] = ("m", ".nii")
        return {f"(1).{name}": [beside(scan, *part) for scan in self.data] for name, part in parts.items()}

    def run(self, context: Context) -> Outputs:
        options = self.opts
        counts = [] if options.ngaus is None else options.ngaus.clip(max=8).tolist()
        fit = Fit(
            options.tpm,
            counts,
            [options.biasfwhm],
            [options.biasreg],
            options.warpreg,
            options.samp,
            bool(options.regtype),
            cleanup=self.output.cleanup,
            mask=options.msk,
        )
        for fitted in fit.run([self.data], context):
            for kind, index in self.output.classes():
                fitted.writer.tissue(kind, index)
            if self.output.biascor:
                fitted.writer.corrected()
            self._write_warps(fitted)
        return self.plan(context)

    def _write_warps(self, fitted: Fitted) -> None:
        scan, field = fitted.files[0], field_of(fitted.aligned.deformation, header_units=True)
        template = open_image(self.opts.tpm[0]) if self.opts.tpm else scan
        for ending, one, files, space in (
            ("_seg_sn.mat", field, (template, scan), fitted.template.frame.key),
            ("_seg_inv_sn.mat", field.inverse(scan.grid, extend=True), (scan, template), scan.space),
        ):
            write_sn(Path(beside(str(scan.path), "", ending)), one.as_warp(), _COSINES, *files, space)
