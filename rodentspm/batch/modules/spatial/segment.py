"""spm.spatial.preproc."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import (
    Files,
    Holds,
    NotEmpty,
    NotNegative,
    OptionalFile,
    Positive,
    Repeated,
    numbers,
    switches,
)
from rodentspm.batch.modules.grids import Box, VoxelSizes
from rodentspm.batch.modules.prefixed import beside
from rodentspm.batch.modules.spatial.unified import (
    USUAL_BIAS_PENALTY,
    AffineKind,
    BiasWidth,
    Cleanup,
    Fit,
    Regularisation,
    warp_regularisation,
)
from rodentspm.batch.modules.util.tissue_volumes import write_amounts
from rodentspm.batch.schema import Fields, Module
from rodentspm.spatial.tissue_files import CLASS_PREFIXES
from rodentspm.support.errors import InputError


class Channel(Fields):
    vols: Files
    biasreg: NotNegative = USUAL_BIAS_PENALTY
    biasfwhm: BiasWidth | None = None
    write: Annotated[tuple[int, ...], switches("field", "corrected")] = (0, 0)


class Tissue(Fields):
    tpm: OptionalFile = None
    ngaus: Annotated[
        float, numbers((), least=1, whole=True, also=np.isposinf), Holds("a whole number, or Inf for ours")
    ] = np.inf
    native: Annotated[tuple[int, ...], switches("native", "imported")] = (1, 0)
    warped: Annotated[tuple[int, ...], switches("unmodulated", "modulated")] = (0, 0)

    @property
    def kinds(self) -> list[str]:
        return [
            kind for kind, wanted in zip(CLASS_PREFIXES, self.native + self.warped, strict=True) if wanted
        ]


class WarpOptions(Fields):
    mrf: NotNegative = 1
    cleanup: Cleanup = 1
    reg: Regularisation | None = None
    affreg: AffineKind = "mni"
    fwhm: NotNegative = 0
    samp: Positive | None = None
    write: Annotated[tuple[int, ...], switches("inverse", "forward")] = (0, 0)
    vox: VoxelSizes | None = None
    bb: Box | None = None


class Segment(Module):
    """Fits the unified model. With no `tpm`, the classes are the species' bundled six, in their order.

    Outputs: `tiss(i).c`, `.rc`, `.wc` and `.mwc`, `channel(i).biascorr` and `.biasfield`, `fordef`, `invdef`,
    `param`.
    """

    channel: Annotated[Repeated[Channel], NotEmpty]
    tissue: Repeated[Tissue] = Field(default_factory=lambda: [Tissue()] * 3)
    warp: WarpOptions = Field(default_factory=WarpOptions)

    def plan(self, context: Context) -> Outputs:
        if len({tissue.tpm is None for tissue in self.tissue}) > 1:
            raise InputError("Some tissues have a tpm, and some have none. Give it for all, or for none.")
        scans, outputs = self.channel[0].vols, Outputs()
        for number, tissue in enumerate(self.tissue, 1):
            for prefix in map(CLASS_PREFIXES.get, tissue.kinds):
                outputs[f"tiss({number}).{prefix}"] = [beside(scan, f"{prefix}{number}") for scan in scans]
        for number, channel in enumerate(self.channel, 1):
            for name, prefix, wanted in zip(
                ("biasfield", "biascorr"), ("BiasField_", "m"), channel.write, strict=True
            ):
                if wanted:
                    outputs[f"channel({number}).{name}"] = [beside(scan, prefix) for scan in channel.vols]
        for name, prefix, wanted in zip(("invdef", "fordef"), ("iy_", "y_"), self.warp.write, strict=True):
            if wanted:
                outputs[name] = [beside(scan, prefix) for scan in scans]
        return {**outputs, "param": [beside(scan, "", "_seg8.mat") for scan in scans]}

    def run(self, context: Context) -> Outputs:
        warp = self.warp
        fit = Fit(
            [tissue.tpm for tissue in self.tissue if tissue.tpm],
            [int(min(tissue.ngaus, 8)) if tissue.ngaus < np.inf else None for tissue in self.tissue],
            [channel.biasfwhm for channel in self.channel],
            [channel.biasreg for channel in self.channel],
            warp_regularisation(warp.reg, warp.fwhm, warp.samp),
            warp.samp,
            bool(warp.affreg),
            warp.mrf,
            warp.cleanup,
            warp.bb,
            warp.vox,
        )
        for fitted in fit.run([channel.vols for channel in self.channel], context):
            writer = fitted.writer
            for index, tissue in enumerate(self.tissue):
                for kind in tissue.kinds:
                    writer.tissue(kind, index)
            for index, (channel, file) in enumerate(zip(self.channel, fitted.files, strict=True)):
                if channel.write[0]:
                    writer.bias_field(index, Path(beside(str(file.path), "BiasField_")))
                if channel.write[1]:
                    writer.corrected(index, Path(beside(str(file.path), "m")))
            for write, wanted in zip((writer.inverse, writer.forward), warp.write, strict=True):
                if wanted:
                    write()
            write_amounts(fitted)
        return self.plan(context)
