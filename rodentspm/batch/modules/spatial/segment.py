"""The batch module spm.spatial.preproc, which SPM's menu calls Segment."""

from itertools import compress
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
from rodentspm.batch.modules.prefixed import path_beside
from rodentspm.batch.modules.spatial.unified import (
    DEFAULT_BIAS_PENALTY,
    LIGHT_CLEANUP,
    MOST_GAUSSIANS,
    AffineKind,
    BiasWidth,
    Cleanup,
    FittedAnimal,
    Regularisation,
    UnifiedModel,
    warp_regularisation,
)
from rodentspm.batch.modules.util.tissue_volumes import write_amounts
from rodentspm.batch.schema import Fields, Module
from rodentspm.spatial.prefixes import CLASS_PREFIXES, Prefix
from rodentspm.support.errors import InputError

_BIAS_FIELD_PREFIX = "BiasField_"
_INVERSE_PREFIX = "iy_"
_DEFAULT_CLASSES = 3  # written if the batch lists none: grey matter, white matter and CSF


class Channel(Fields):
    """One contrast, such as T2: every animal's scan, and how its bias field is fitted and written."""

    vols: Files
    biasreg: NotNegative = DEFAULT_BIAS_PENALTY
    biasfwhm: BiasWidth | None = None
    write: Annotated[tuple[int, ...], switches("field", "corrected")] = (0, 0)


class Tissue(Fields):
    """One tissue class: its probability map, its number of Gaussians, and the images to write of it."""

    tpm: OptionalFile = None
    ngaus: Annotated[
        float, numbers((), least=1, whole=True, also=np.isposinf), Holds("a whole number, or Inf for ours")
    ] = np.inf
    native: Annotated[tuple[int, ...], switches("native", "imported")] = (1, 0)
    warped: Annotated[tuple[int, ...], switches("unmodulated", "modulated")] = (0, 0)

    @property
    def image_kinds(self) -> list[str]:
        """The kinds of image to write, as keys of CLASS_PREFIXES, which are in the switches' order."""
        return list(compress(CLASS_PREFIXES, self.native + self.warped))

    @property
    def gaussians(self) -> int | None:
        """The number of Gaussians, or None for the default."""
        return int(min(self.ngaus, MOST_GAUSSIANS)) if self.ngaus < np.inf else None


class WarpOptions(Fields):
    """The `warp` options of Segment. Lengths are in header units."""

    mrf: NotNegative = 1
    cleanup: Cleanup = LIGHT_CLEANUP
    reg: Regularisation | None = None
    affreg: AffineKind = "mni"
    fwhm: NotNegative = 0
    samp: Positive | None = None
    write: Annotated[tuple[int, ...], switches("inverse", "forward")] = (0, 0)
    vox: VoxelSizes | None = None
    bb: Box | None = None


class Segment(Module):
    """Segments each animal's scan into tissue classes, corrects its bias field, and finds its warp.

    One unified model does all three. Give a `tpm` for every tissue, or for none. With none, the classes are
    the species' six bundled ones, in this order: grey matter, white matter, CSF, skull, soft tissue and
    background.

    Outputs: `tiss(i).c`, `tiss(i).rc`, `tiss(i).wc` and `tiss(i).mwc` are the native, imported, warped and
    modulated images of class i. `channel(i).biascorr` and `channel(i).biasfield` are the corrected scans and
    the bias fields of channel i. `fordef` and `invdef` are the `y_` and `iy_` files, and `param` has the
    `_seg8.mat` files that `spm.util.tvol` reads.
    """

    channel: Annotated[Repeated[Channel], NotEmpty]
    tissue: Repeated[Tissue] = Field(default_factory=lambda: [Tissue()] * _DEFAULT_CLASSES)
    warp: WarpOptions = Field(default_factory=WarpOptions)

    def plan(self, context: Context) -> Outputs:
        if len({tissue.tpm is None for tissue in self.tissue}) > 1:
            raise InputError("Some tissues have a tpm, and some have none. Give it for all, or for none.")
        scans = self.channel[0].vols
        outputs = Outputs()
        for number, tissue in enumerate(self.tissue, 1):
            for kind in tissue.image_kinds:
                prefix = CLASS_PREFIXES[kind]
                outputs[f"tiss({number}).{prefix}"] = _beside_each(scans, f"{prefix}{number}")
        for number, channel in enumerate(self.channel, 1):
            writes_field, writes_corrected = channel.write
            if writes_field:
                outputs[f"channel({number}).biasfield"] = _beside_each(channel.vols, _BIAS_FIELD_PREFIX)
            if writes_corrected:
                outputs[f"channel({number}).biascorr"] = _beside_each(channel.vols, Prefix.BIAS_CORRECTED)
        writes_inverse, writes_forward = self.warp.write
        if writes_inverse:
            outputs["invdef"] = _beside_each(scans, _INVERSE_PREFIX)
        if writes_forward:
            outputs["fordef"] = _beside_each(scans, Prefix.DEFORMATION)
        outputs["param"] = _beside_each(scans, "", "_seg8.mat")
        return outputs

    def run(self, context: Context) -> Outputs:
        channels = [channel.vols for channel in self.channel]
        for fitted in self._unified_model().fit(channels, context):
            self._write_images(fitted)
            write_amounts(fitted)
        return self.plan(context)

    def _unified_model(self) -> UnifiedModel:
        """Return the model that the fields ask for."""
        warp = self.warp
        return UnifiedModel(
            tissue_maps=[tissue.tpm for tissue in self.tissue if tissue.tpm],
            gaussians=[tissue.gaussians for tissue in self.tissue],
            bias_widths=[channel.biasfwhm for channel in self.channel],
            bias_penalties=[channel.biasreg for channel in self.channel],
            regularisation=warp_regularisation(warp.reg, warp.fwhm, warp.samp),
            sampling=warp.samp,
            search_for_pose=bool(warp.affreg),
            mrf=warp.mrf,
            cleanup=warp.cleanup,
            bounding_box=warp.bb,
            voxel_sizes=warp.vox,
        )

    def _write_images(self, fitted: FittedAnimal) -> None:
        """Write an animal's classes, bias images and deformations, as far as they are switched on."""
        writer = fitted.writer
        for index, tissue in enumerate(self.tissue):
            for kind in tissue.image_kinds:
                writer.tissue(kind, index)
        for index, (channel, file) in enumerate(zip(self.channel, fitted.files, strict=True)):
            writes_field, writes_corrected = channel.write
            if writes_field:
                writer.bias_field(index, Path(path_beside(str(file.path), _BIAS_FIELD_PREFIX)))
            if writes_corrected:
                writer.corrected(index, Path(path_beside(str(file.path), Prefix.BIAS_CORRECTED)))
        writes_inverse, writes_forward = self.warp.write
        if writes_inverse:
            writer.inverse()
        if writes_forward:
            writer.forward()


def _beside_each(scans: list[str], prefix: str, ending: str = ".nii") -> list[str]:
    """Return the path of one kind of output for each scan."""
    return [path_beside(scan, prefix, ending) for scan in scans]
