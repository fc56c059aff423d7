"""What the modules that fit the unified model share: their options, and the fit itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np

from rodentspm.batch.context import Context
from rodentspm.batch.fields import Holds, Menu, numbers
from rodentspm.batch.modules.grids import box_grid
from rodentspm.images.naming import stem_of
from rodentspm.images.reading import ImageFile, open_image, open_volumes
from rodentspm.images.resampling import resample
from rodentspm.registration.brain_registration import BrainRegistration
from rodentspm.registration.quality import report_quality
from rodentspm.segmentation.segmenter import Segmenter, default_gaussians
from rodentspm.segmentation.unified import SegmentationOptions
from rodentspm.spaces.template_set import TemplateSet, template_from_tissues
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.spatial.inputs.heads import locate_brains
from rodentspm.spatial.inputs.scans import Scan, most_voxels, read_scan, require_one_grid
from rodentspm.spatial.scan_registration import RegisteredScan, ScanRegistration
from rodentspm.spatial.tissue_files import TissueFiles
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.workers import parallel_map

BiasWidth = Annotated[
    float, numbers((), above=0, also=np.isposinf), Holds("a length, or Inf for no correction")
]
Regularisation = Annotated[np.ndarray, numbers(least=0), Holds("five weights, or SPM8's one")]
AffineKind = Annotated[
    str,
    Menu(
        {"": "start from the headers"}
        | dict.fromkeys(("mni", "eastern", "subj", "none"), "search for the pose")
    ),
]
Cleanup = Annotated[int, Menu({0: "none", 1: "light", 2: "thorough"})]

USUAL_BIAS_PENALTY = 1e-3
_USUAL_WARP_PENALTY, _USUAL_IN_SPM8 = 0.751, 4  # the sum of SPM12's five weights


@dataclass(frozen=True)
class Fit:
    """A unified model as a batch asks for it. Lengths are in header units, and None takes the default."""

    tissue_maps: Sequence[str]
    gaussians: Sequence[int | None]
    bias_widths: Sequence[float | None]
    bias_penalties: Sequence[float]
    regularisation: float
    sampling: float | None
    searched: bool
    mrf: float = 0
    cleanup: int = 0
    box: np.ndarray | None = None
    voxel_sizes: np.ndarray | None = None
    mask: str | None = None

    def run(self, channels: Sequence[Sequence[str]], context: Context) -> Iterator["Fitted"]:
        """Fit each animal. `channels` has a list of scans for each contrast."""
        if len({len(paths) for paths in channels}) > 1:
            raise InputError(
                f"The channels have {[len(paths) for paths in channels]} scans. Each needs one for every "
                "animal."
            )
        animals = [[open_image(path) for path in paths] for paths in zip(*channels, strict=True)]
        for files in animals:
            require_one_grid(files, "Coregister and reslice the channels first.")
        template, scans, scale = self._set_up([files[0] for files in animals], context)
        grid = template.output_grid([scan.file.grid.spacing / scale for scan in scans])
        grid = box_grid(grid.scaled(template.frame.scale), self.box, self.voxel_sizes).scaled(
            1 / template.frame.scale
        )
        segmenter = Segmenter(template, self._tuning(template, scale), mrf=self.mrf, cleanup=self.cleanup)
        scan_registration = ScanRegistration(BrainRegistration(template, grid), scale, segmenter)

        def fit(job: tuple[Scan, list[ImageFile]]) -> Fitted:
            scan, files = job
            in_place = None if self.searched else np.diag([*[template.frame.scale / scale] * 3, 1])
            volumes = [file.volume(scale) for file in files]
            if self.mask:  # what it leaves out, such as a lesion, counts as not scanned
                kept = resample(open_image(self.mask).volume(scale), volumes[0].grid, "nearest").data > 0
                volumes[0].data[~kept] = np.nan
            aligned = scan_registration.align(scan, volumes, segment=True, pose=in_place)
            report_quality(aligned.quality, scan.name)
            if aligned.quality.problems and not self.searched:
                log.warning(
                    "With affreg = '', the headers must be aligned already. 'subj' searches for the pose."
                )
            writer = TissueFiles(scan, aligned, template, Path(str(scan.file.path)).parent)
            return Fitted(files, aligned, template, writer)

        return parallel_map(
            fit,
            list(zip(scans, animals, strict=True)),
            [scan.name for scan in scans],
            "Segmenting",
            voxels=most_voxels(scan.file for scan in scans),
        )

    def _set_up(self, files: list[ImageFile], context: Context) -> tuple[TemplateSet, list[Scan], float]:
        if self.tissue_maps:
            template = template_from_tissues(open_volumes(self.tissue_maps), context.species, context.scale)
        else:
            template = open_template(context.species_of(files[0]).name, None, None)
        scans = [read_scan(file, stem_of(str(file.path)), file.values()) for file in files]
        if len({scan.file.path for scan in scans}) < len(scans):
            raise InputError(
                "Two scans come from one file, so their results would share their names. Split the file."
            )
        scans, scale = locate_brains(scans, template, context.scale)
        context.announce(template.species, scale, files[0].label)
        if not self.tissue_maps:  # the batch's later lengths are in the scans' units
            template = replace(template, frame=replace(template.frame, scale=scale))
        return template, scans, scale

    def _tuning(self, template: TemplateSet, scale: float) -> SegmentationOptions:
        usual = default_gaussians(len(template.tissues), template.brain_classes)
        if len(self.gaussians) > len(usual):
            raise InputError(f"There are {len(self.gaussians)} classes, but {len(usual)} tissue maps.")
        counts = [
            given or count
            for given, count in zip([*self.gaussians, *[None] * len(usual)], usual, strict=False)
        ]
        size = np.cbrt(template.brain_volume[0]) * scale
        widths, sampling = [width and width / scale for width in self.bias_widths], self.sampling
        if any(width and 4 * size < width < np.inf for width in self.bias_widths):
            log.warning(
                "A biasfwhm that wide corrects almost nothing in this brain. %.2g would fit.", 0.8 * size
            )
        if sampling and sampling > size / 8:
            log.warning(
                "A samp of %g would leave too few voxels of this brain, so it is %.2g.", sampling, size / 24
            )
            sampling = size / 24
        return SegmentationOptions(
            counts, widths, self.bias_penalties, self.regularisation, sampling and sampling / scale
        )


@dataclass(frozen=True, eq=False)
class Fitted:
    """One animal's channels and results."""

    files: list[ImageFile]
    aligned: RegisteredScan
    template: TemplateSet
    writer: TissueFiles


def warp_regularisation(weights: np.ndarray | None, noise_fwhm: float, sampling: float | None) -> float:
    """How much stiffer than ours a batch's warp is.

    Its penalty is of another form, so only the size carries over.
    """
    # Smooth noise means fewer independent voxels, against which the penalty weighs more.
    fewer = (1 + (noise_fwhm / (sampling or np.inf)) ** 2) ** 1.5
    if weights is None:
        return fewer
    usual = _USUAL_IN_SPM8 if weights.size == 1 else _USUAL_WARP_PENALTY
    return fewer * float(np.clip(weights.sum() / usual, 0.05, 1000))
