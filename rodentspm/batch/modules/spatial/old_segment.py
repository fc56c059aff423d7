"""The batch module spm.tools.oldseg: the unified model, with the fields and files of Old Segment."""

from pathlib import Path
from typing import Annotated, NamedTuple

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
from rodentspm.batch.modules.prefixed import path_beside
from rodentspm.batch.modules.spatial.unified import (
    DEFAULT_BIAS_PENALTY,
    MOST_GAUSSIANS,
    AffineKind,
    BiasWidth,
    Cleanup,
    FittedAnimal,
    UnifiedModel,
)
from rodentspm.batch.schema import Fields, Module
from rodentspm.images.reading import open_image
from rodentspm.registration.deformation import field_of
from rodentspm.spatial.prefixes import CLASS_PREFIXES, Prefix
from rodentspm.spm_files.sn_file import write_sn

# The cosines along each axis to which a warp is reduced in an _sn.mat file. More keep finer detail, in a
# larger file.
_STORED_COSINES = (20, 24, 16)
_FORWARD_ENDING = "_seg_sn.mat"
_INVERSE_ENDING = "_seg_inv_sn.mat"

ImageSwitches = Annotated[tuple[int, ...], switches("modulated", "unmodulated", "native")]
_SWITCHED_KINDS = ("modulated", "warped", "native")  # the same three, as keys of CLASS_PREFIXES


class ClassImage(NamedTuple):
    """An image of one tissue class. `kind` is a key of CLASS_PREFIXES, and `tissue` counts from 0."""

    kind: str
    tissue: int

    @property
    def prefix(self) -> str:
        """The start of the image's name, such as mwc1."""
        return f"{CLASS_PREFIXES[self.kind]}{self.tissue + 1}"


class OutputOptions(Fields):
    """The images that Old Segment writes."""

    GM: ImageSwitches = (0, 0, 1)
    WM: ImageSwitches = (0, 0, 1)
    CSF: ImageSwitches = (0, 0, 0)
    biascor: Flag = 1
    cleanup: Cleanup = 0

    def class_images(self) -> list[ClassImage]:
        """List the images of tissue classes that are switched on."""
        images = []
        for tissue, tissue_switches in enumerate((self.GM, self.WM, self.CSF)):
            for kind, wanted in zip(_SWITCHED_KINDS, tissue_switches, strict=True):
                if wanted:
                    images.append(ClassImage(kind, tissue))
        return images


class ModelOptions(Fields):
    """The `opts` of Old Segment. Lengths are in header units."""

    tpm: OptionalFiles = Field(default_factory=list)
    ngaus: Annotated[np.ndarray, numbers(least=1, whole=True), Holds("a number for each class")] | None = None
    regtype: AffineKind = "mni"
    warpreg: Positive = 1
    warpco: Positive | None = None
    biasreg: NotNegative = DEFAULT_BIAS_PENALTY
    biasfwhm: BiasWidth | None = None
    samp: Positive | None = None
    msk: OptionalFile = None


class OldSegment(Module):
    """Segments scans into grey matter, white matter and CSF, and writes the files of SPM's Old Segment.

    The model is the same unified model as in `spm.spatial.preproc`. Its warp is not made of cosines, so
    `warpco` has no effect. The `_sn.mat` files hold that warp reduced to 20 x 24 x 16 cosines.

    Outputs: `(1).c1`, `(1).wc1` and `(1).mwc1` are the native, warped and modulated grey matter, and so on
    for classes 2 and 3. `(1).biascorr` has the bias-corrected scans, `(1).snfile` the warps, and
    `(1).isnfile` their inverses.
    """

    data: Files
    output: OutputOptions = Field(default_factory=OutputOptions)
    opts: ModelOptions = Field(default_factory=ModelOptions)

    def plan(self, context: Context) -> Outputs:
        def beside_scans(prefix: str, ending: str = ".nii") -> list[str]:
            return [path_beside(scan, prefix, ending) for scan in self.data]

        outputs = {f"(1).{image.prefix}": beside_scans(image.prefix) for image in self.output.class_images()}
        outputs["(1).snfile"] = beside_scans("", _FORWARD_ENDING)
        outputs["(1).isnfile"] = beside_scans("", _INVERSE_ENDING)
        if self.output.biascor:
            outputs["(1).biascorr"] = beside_scans(Prefix.BIAS_CORRECTED)
        return outputs

    def run(self, context: Context) -> Outputs:
        for fitted in self._unified_model().fit([self.data], context):
            for image in self.output.class_images():
                fitted.writer.tissue(image.kind, image.tissue)
            if self.output.biascor:
                fitted.writer.corrected()
            self._write_warps(fitted)
        return self.plan(context)

    def _unified_model(self) -> UnifiedModel:
        """Return the model that the fields ask for."""
        options = self.opts
        return UnifiedModel(
            tissue_maps=options.tpm,
            gaussians=[] if options.ngaus is None else options.ngaus.clip(max=MOST_GAUSSIANS).tolist(),
            bias_widths=[options.biasfwhm],
            bias_penalties=[options.biasreg],
            regularisation=options.warpreg,
            sampling=options.samp,
            search_for_pose=bool(options.regtype),
            cleanup=self.output.cleanup,
            mask=options.msk,
        )

    def _write_warps(self, fitted: FittedAnimal) -> None:
        """Write an animal's warp and its inverse as _sn.mat files."""
        scan = fitted.files[0]
        forward = field_of(fitted.aligned.deformation, header_units=True)
        template = open_image(self.opts.tpm[0]) if self.opts.tpm else scan
        inverse = forward.inverse(scan.grid, extend=True)

        forward_path = Path(path_beside(str(scan.path), "", _FORWARD_ENDING))
        inverse_path = Path(path_beside(str(scan.path), "", _INVERSE_ENDING))
        write_sn(forward_path, forward.as_warp(), _STORED_COSINES, template, scan, fitted.template.frame.key)
        write_sn(inverse_path, inverse.as_warp(), _STORED_COSINES, scan, template, scan.space)
