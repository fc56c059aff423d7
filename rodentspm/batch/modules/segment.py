"""spm.spatial.preproc, spm.tools.oldseg and spm.util.tvol."""

import re
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import (
    Count,
    Files,
    Flag,
    Holds,
    NotEmpty,
    NotNegative,
    OptionalFile,
    OptionalFiles,
    Positive,
    Repeated,
    Text,
    numbers,
    switches,
)
from rodentspm.batch.modules.grids import Box, VoxelSizes
from rodentspm.batch.modules.prefixed import beside
from rodentspm.batch.modules.unified import (
    USUAL_BIAS_PENALTY,
    AffineKind,
    BiasWidth,
    Cleanup,
    Fit,
    Fitted,
    Regularisation,
    warp_stiffness,
)
from rodentspm.batch.schema import Fields, Module
from rodentspm.images.grid import Grid
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.registration.deformation import field_of, frames_of
from rodentspm.support.errors import InputError
from rodentspm.support.files import require_known_version
from rodentspm.support.mat_files import read_mat, write_mat
from rodentspm.support.notices import log
from rodentspm.support.text_table import write_rows
from rodentspm.workflows.sn_file import write_sn
from rodentspm.workflows.tissue_files import CLASS_PREFIXES

FORMAT_VERSION = 1
_COSINES = (20, 24, 16)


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
            warp_stiffness(warp.reg, warp.fwhm, warp.samp),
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
            _write_amounts(fitted)
        return self.plan(context)


def _write_amounts(fitted: Fitted) -> None:
    """Our NAME_seg8.mat, for tvol: each class's volume, and coarsely where in the template's
    space it lies.
    """
    found, file, (source, target) = (
        fitted.aligned.segmentation,
        fitted.files[0],
        frames_of(fitted.aligned.deformation),
    )
    assert found
    grid = found.model.priors.grid.with_voxel_size(found.model.priors.size / 24)
    field, count = field_of(fitted.aligned.deformation).on(grid, extend=True), found.model.priors.count
    classes = [found.classes.volume(index, found.channels[0].grid) for index in range(count)]
    jacobian = field.jacobian() * grid.voxel_volume * source.scale**3
    ours = {
        "format_version": FORMAT_VERSION,
        "image": str(file.path),
        "scale": source.scale,
        "brain_classes": found.model.priors.brain_classes,
        "volumes": [one.data.sum(dtype=float) * file.grid.voxel_volume for one in classes],
        "amounts": np.nan_to_num([field.pull_averaged(one) * jacobian for one in classes]).round(6),
        "affine": grid.scaled(target.scale).affine,
    }
    write_mat(Path(beside(str(file.path), "", "_seg8.mat")), {"rodentspm": ours})


class TissueVolumes(Module):
    """Sums the classes that `preproc` found, in litres of header units as SPM does; true mm3 are printed.

    SPM's own `mask_ICV.nii` is a human's, and stands for no mask. Outputs: `vol1`, `vol2` and so on, and
    `vol_sum`, which can stand for a covariate or for globals.
    """

    matfiles: Files
    tmax: Count = 3
    mask: OptionalFile = None
    outf: Text = ""

    @classmethod
    def modernise(cls, given: dict[str, Any]) -> dict[str, Any]:
        human = re.search(r"tpm[/\\]+mask_ICV\.nii", str(given.get("mask")))
        return {**given, "mask": ""} if human else given

    def plan(self, context: Context) -> Outputs:
        return self._outputs(
            np.random.default_rng(0).uniform(1, 2, (len(self.matfiles), min(self.tmax, 100)))
        )

    def run(self, context: Context) -> Outputs:
        names, litres = zip(*map(self._measure, self.matfiles), strict=True)
        outputs = self._outputs(np.array(litres))
        if self.outf:
            path = Path(context.locate(self.outf))
            rows = [
                {"File": name, **{f"Volume{number}": volume for number, volume in enumerate(volumes, 1)}}
                for name, volumes in zip(names, litres, strict=True)
            ]
            outputs["csv"] = [str(write_rows(path if path.suffix else path.with_suffix(".csv"), rows, ","))]
        return outputs

    def _outputs(self, litres: np.ndarray) -> Outputs:
        columns = {f"vol{number}": column for number, column in enumerate(litres.T, 1)} | {
            "vol_sum": litres.sum(axis=1)
        }
        return {name: list(map(repr, column.tolist())) for name, column in columns.items()}

    def _measure(self, path: str) -> tuple[str, list[float]]:
        ours = read_mat(Path(path)).get("rodentspm")
        if not isinstance(ours, dict) or "amounts" not in ours:
            raise InputError(
                f"{path} was not written by rodentspm's spm.spatial.preproc. Segment the scan again."
            )
        require_known_version({"format_version": int(ours["format_version"].item())}, FORMAT_VERSION, path)
        volumes, amounts = ours["volumes"].ravel().copy(), ours["amounts"]
        if self.tmax > len(volumes):
            raise InputError(f"tmax is {self.tmax}, but {path} has {len(volumes)} classes.")
        if self.mask:
            mask = open_image(self.mask)
            inside = resample(
                Volume(np.nan_to_num(mask.values()), mask.grid), Grid(amounts.shape[1:], ours["affine"])
            ).data
            if not inside.any():
                raise InputError(
                    f"The mask {self.mask} misses the brain. It must lie in the space of the tissue maps."
                )
            kept, whole, inner = (
                (amounts * inside).sum(axis=(1, 2, 3)),
                amounts.sum(axis=(1, 2, 3)),
                int(ours["brain_classes"].item()),
            )
            volumes = np.r_[volumes[:inner] * kept[:inner] / whole[:inner].clip(1e-30), kept[inner:]]
        true = ", ".join(f"{volume:.1f}" for volume in volumes[: self.tmax] / ours["scale"].item() ** 3)
        log.info("%s: %s true mm3", ours["image"], true)
        return ours["image"], (volumes[: self.tmax] / 1e6).tolist()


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
