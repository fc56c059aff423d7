"""The unified model as Segment, Old Segment and Normalise ask for it: their common fields, and the fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Annotated

import numpy as np

from rodentspm.batch.context import Context
from rodentspm.batch.fields import Holds, Menu, numbers
from rodentspm.batch.modules.grids import box_grid
from rodentspm.images.grid import Grid
from rodentspm.images.naming import stem_of
from rodentspm.images.reading import ImageFile, open_image, open_volumes
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.registration.brain_registration import BrainRegistration
from rodentspm.registration.quality import report_quality
from rodentspm.segmentation.segmenter import Segmenter, default_gaussians
from rodentspm.segmentation.unified import SegmentationOptions
from rodentspm.spaces.template_set import TemplateSet, template_from_tissues
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.spatial.inputs.heads import locate_brains
from rodentspm.spatial.inputs.lesions import save_found_lesion
from rodentspm.spatial.inputs.scans import Scan, most_voxels, read_scan, require_one_grid
from rodentspm.spatial.scan_registration import RegisteredScan, ScanRegistration
from rodentspm.spatial.tissue_files import TissueFiles
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.workers import parallel_map

LIGHT_CLEANUP = 1  # SPM's code
DEFAULT_BIAS_PENALTY = 1e-3  # the same as in `rodentspm.segment`; more makes the bias field stiffer
MOST_GAUSSIANS = 8  # for one class: each one more costs time, and has fewer voxels to be fitted to

# The values of `reg` that stand for rodentspm's default penalty of the warp.
_SPM12_WARP_PENALTY = 0.751  # the sum of SPM12's five weights
_SPM8_WARP_PENALTY = 4  # SPM8's single weight
# The limits of a batch's penalty, as multiples of the default.
_LEAST_REGULARISATION = 0.05  # weights of zero would leave the warp with no penalty at all
_MOST_REGULARISATION = 1000  # keeps absurd weights from swamping the fit

# Lengths that are judged by the brain's size, the side of a cube of its volume.
_WIDEST_BIAS = 4  # brain sizes: a wider bias field is nearly flat, and gets a warning
_ADVISED_BIAS = 0.8  # brain sizes, close to the default
_FEWEST_SAMPLES_ACROSS = 8  # a coarser sampling leaves too few voxels to fit
_FALLBACK_SAMPLES_ACROSS = 24  # replaces such a sampling, and is close to the default

BiasWidth = Annotated[
    float, numbers((), above=0, also=np.isposinf), Holds("a length, or Inf for no correction")
]
Regularisation = Annotated[np.ndarray, numbers(least=0), Holds("five weights, or SPM8's one")]
AffineKind = Annotated[
    str,
    Menu(
        {"": "start from the headers"}
        | dict.fromkeys(("mni", "eastern", "subj", "size", "none"), "search for the pose")
    ),
]
Cleanup = Annotated[int, Menu({0: "none", LIGHT_CLEANUP: "light", 2: "thorough"})]


@dataclass(frozen=True, eq=False)
class FittedAnimal:
    """The unified model of one animal.

    Attributes
    ----------
    files
        The animal's scan in each channel.
    aligned
        Its deformation, its segmentation and their quality.
    template
        The template that it was fitted to.
    writer
        Writes its images beside the first channel's scan.
    """

    files: list[ImageFile]
    aligned: RegisteredScan
    template: TemplateSet
    writer: TissueFiles


@dataclass(frozen=True, kw_only=True)
class UnifiedModel:
    """A unified model as a batch asks for it. Lengths are in header units, and None takes the default.

    Attributes
    ----------
    tissue_maps
        The paths of the tissue probability maps. With none, the species' bundled maps are used.
    gaussians
        The number of Gaussians of each class, as far as the batch lists classes.
    bias_widths, bias_penalties
        The FWHM and the penalty of each channel's bias field.
    regularisation
        The warp's penalty, as a multiple of the default.
    sampling
        The distance between the voxels that are fitted.
    search_for_pose
        Whether the brain's orientation is searched for, or else taken from the headers.
    mrf, cleanup
        The strength of the Markov random field, and SPM's code for the clean-up of the classes.
    bounding_box, voxel_sizes
        The grid of the warped images.
    mask
        The path of an image that is 0 where the scans are to be ignored.
    """

    tissue_maps: Sequence[str]
    gaussians: Sequence[int | None]
    bias_widths: Sequence[float | None]
    bias_penalties: Sequence[float]
    regularisation: float
    sampling: float | None
    search_for_pose: bool
    mrf: float = 0
    cleanup: int = 0
    bounding_box: np.ndarray | None = None
    voxel_sizes: np.ndarray | None = None
    mask: str | None = None

    def fit(self, channels: Sequence[Sequence[str]], context: Context) -> Iterator[FittedAnimal]:
        """Fit the model to each animal in turn. `channels` has, for each contrast, every animal's scan."""
        animals = _open_animals(channels)
        first_channel = [files[0] for files in animals]
        template = self._open_template(first_channel[0], context)
        scans, scale = locate_brains(_read_scans(first_channel), template, context.scale)
        context.announce(template.species, scale, first_channel[0].label)
        if not self.tissue_maps:  # the batch's later lengths are in the scans' units
            template = replace(template, frame=replace(template.frame, scale=scale))

        grid = self._output_grid(template, scans, scale)
        options = self._segmentation_options(template, scale)
        segmenter = Segmenter(template, options, mrf=self.mrf, cleanup=self.cleanup)
        registration = ScanRegistration(BrainRegistration(template, grid), scale, segmenter)

        def fit_animal(animal: tuple[Scan, list[ImageFile]]) -> FittedAnimal:
            scan, files = animal
            pose = None if self.search_for_pose else _pose_from_headers(template, scale)
            aligned = registration.align(
                scan, self._read_channels([scan.file, *files[1:]], scale), segment=True, pose=pose
            )
            report_quality(aligned.quality, scan.name)
            if aligned.quality.problems and not self.search_for_pose:
                log.warning(
                    "With affreg = '', the headers must be aligned already. 'subj' searches for the pose."
                )
            folder = Path(str(scan.file.path)).parent
            save_found_lesion(scan, folder)
            writer = TissueFiles(scan, aligned, template, folder)
            return FittedAnimal(files, aligned, template, writer)

        return parallel_map(
            fit_animal,
            list(zip(scans, animals, strict=True)),
            [scan.name for scan in scans],
            "Segmenting",
            voxels=most_voxels(scan.file for scan in scans),
        )

    def _open_template(self, scan: ImageFile, context: Context) -> TemplateSet:
        """Open the batch's tissue maps, or else the bundled template of the species in `scan`."""
        if self.tissue_maps:
            return template_from_tissues(open_volumes(self.tissue_maps), context.species, context.scale)
        return open_template(context.species_of(scan).name, None, None)

    def _output_grid(self, template: TemplateSet, scans: list[Scan], scale: float) -> Grid:
        """Return the grid of the warped images in true millimetres. `scale` is the scans' header scale."""
        default_grid = template.output_grid([scan.file.grid.spacing / scale for scan in scans])
        template_scale = template.frame.scale
        in_header_units = box_grid(default_grid.scaled(template_scale), self.bounding_box, self.voxel_sizes)
        return in_header_units.scaled(1 / template_scale)

    def _read_channels(self, files: list[ImageFile], scale: float) -> list[Volume]:
        """Read an animal's channels in true millimetres, with the mask applied to the first."""
        volumes = [file.volume(scale) for file in files]
        if self.mask:  # what it leaves out, such as a lesion, counts as not scanned
            inside = resample(open_image(self.mask).volume(scale), volumes[0].grid, "nearest").data > 0
            volumes[0].data[~inside] = np.nan
        return volumes

    def _segmentation_options(self, template: TemplateSet, scale: float) -> SegmentationOptions:
        """Convert the batch's settings to true millimetres, and warn of those that do not suit the brain."""
        gaussians = self._gaussians_by_class(template)
        brain_size = np.cbrt(template.brain_volume[0]) * scale  # in header units
        if any(width and _WIDEST_BIAS * brain_size < width < np.inf for width in self.bias_widths):
            log.warning(
                "A biasfwhm that wide corrects almost nothing in this brain. %.2g would fit.",
                _ADVISED_BIAS * brain_size,
            )
        sampling = self.sampling
        if sampling and sampling > brain_size / _FEWEST_SAMPLES_ACROSS:
            sampling = brain_size / _FALLBACK_SAMPLES_ACROSS
            log.warning(
                "A samp of %g would leave too few voxels of this brain, so it is %.2g.",
                self.sampling,
                sampling,
            )
        widths_mm = [None if width is None else width / scale for width in self.bias_widths]
        sampling_mm = None if sampling is None else sampling / scale
        return SegmentationOptions(
            gaussians, widths_mm, self.bias_penalties, self.regularisation, sampling_mm
        )

    def _gaussians_by_class(self, template: TemplateSet) -> list[int]:
        """Return the number of Gaussians for each of the template's classes: the batch's, or the default."""
        defaults = default_gaussians(len(template.tissues), template.brain_classes)
        if len(self.gaussians) > len(defaults):
            raise InputError(f"There are {len(self.gaussians)} classes, but {len(defaults)} tissue maps.")
        return [given or default for given, default in zip_longest(self.gaussians, defaults)]


def _open_animals(channels: Sequence[Sequence[str]]) -> list[list[ImageFile]]:
    """Regroup the channels' scans by animal, and require that each animal's scans share a grid."""
    counts = [len(paths) for paths in channels]
    if len(set(counts)) > 1:
        raise InputError(f"The channels have {counts} scans. Each needs one for every animal.")
    animals = [[open_image(path) for path in paths] for paths in zip(*channels, strict=True)]
    for files in animals:
        require_one_grid(files, "Coregister and reslice the channels first.")
    return animals


def _read_scans(files: list[ImageFile]) -> list[Scan]:
    """Read one scan for each animal, named after its file."""
    scans = [read_scan(file, stem_of(str(file.path)), file.values()) for file in files]
    if len({scan.file.path for scan in scans}) < len(scans):
        raise InputError(
            "Two scans come from one file, so their results would share their names. Split the file."
        )
    return scans


def _pose_from_headers(template: TemplateSet, scale: float) -> np.ndarray:
    """Return the matrix from the template's true millimetres to a scan's, if their headers are aligned."""
    zoom = template.frame.scale / scale
    return np.diag([zoom, zoom, zoom, 1])


def warp_regularisation(weights: np.ndarray | None, noise_fwhm: float, sampling: float | None) -> float:
    """Return the penalty of a batch's warp, as a multiple of rodentspm's default.

    `weights` is the batch's `reg`. SPM's penalty is of another form, so only their size carries over.
    `noise_fwhm` is the smoothness of the scans' noise, in the same units as the `sampling` distance.
    """
    # Smooth noise means fewer independent voxels, against which the penalty weighs more.
    noise_factor = (1 + (noise_fwhm / (sampling or np.inf)) ** 2) ** 1.5
    if weights is None:
        return noise_factor
    spm_default = _SPM8_WARP_PENALTY if weights.size == 1 else _SPM12_WARP_PENALTY
    relative_weight = np.clip(weights.sum() / spm_default, _LEAST_REGULARISATION, _MOST_REGULARISATION)
    return noise_factor * float(relative_weight)
