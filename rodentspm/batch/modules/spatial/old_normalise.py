"""The batch modules spm.tools.oldnorm: an affine and a warp of cosines, fitted to one template image."""

from pathlib import Path
from typing import Annotated, ClassVar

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
from rodentspm.batch.modules.prefixed import path_beside
from rodentspm.batch.modules.reslicing import Degree, Wrap
from rodentspm.batch.modules.spatial.coreg import ESTIMATES_NOTHING, WRITES_NOTHING
from rodentspm.batch.modules.spatial.normalise import WritingOptions, outputs_by_animal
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

_DEFAULT_COSINES = (7, 7, 8)  # along each axis, as in Nguyen et al. 2004
_MOST_COSINES = 1200  # in all, for each of the three directions: the fit's matrix grows with their square
_ADVISED_COSINES = 8  # along the longest axis, for the cutoff that a message advises: the default's most

# Smoothing, as the number of FWHMs across the brain's size (the side of a cube of its volume).
_FEWEST_FWHMS_ACROSS = 4  # with wider smoothing, no anatomy is left to match
_FALLBACK_FWHMS_ACROSS = 10  # what replaces such smoothing

_LEAST_WEIGHT = 0.5  # a weighting image is used as a mask, of the voxels above this

Cutoff = Annotated[
    float, numbers((), above=0, also=np.isposinf), Holds("a length, or Inf for the affine alone")
]


class OldWritingOptions(WritingOptions):
    """How images are written through an _sn.mat file. With `preserve`, they are modulated."""

    preserve: Flag = 0
    interp: Degree = 1
    wrap: Wrap = (0, 0, 0)

    @property
    def full_prefix(self) -> str:
        """The prefix of the written images, with the m of modulated ones."""
        return self._output_prefix(modulated=bool(self.preserve))

    def write_through(self, paths: list[str], sn_file: str) -> None:
        """Write each image warped by the parameters in `sn_file`."""
        warp, space = read_sn(Path(sn_file))
        grid = box_grid(warp.grid, self.bb, self.vox)
        field = PositionField(warp.positions(grid), grid)
        self._write_warped(paths, field, space, wrap=self.wrap, modulated=bool(self.preserve))


class EstimationOptions(Fields):
    """The `eoptions` of Old Normalise. Lengths are in header units."""

    template: File
    weight: OptionalFile = None
    smosrc: NotNegative = 0
    smoref: NotNegative = 0
    regtype: Annotated[str, Menu(dict.fromkeys(("mni", "subj", "size", "none", "rigid"), ""))] = "mni"
    cutoff: Cutoff | None = None
    nits: Annotated[int, numbers((), least=0, whole=True), Holds("a whole number")] = 16
    reg: NotNegative = 1

    def count_cosines(self, template: ImageFile) -> tuple[int, ...]:
        """Return the number of cosines along each axis of the template: its length over `cutoff`, rounded."""
        lengths = template.grid.voxel_size * template.grid.shape
        if self.cutoff is None:
            counts = np.array(_DEFAULT_COSINES)
        else:
            counts = np.floor(lengths / self.cutoff + 0.5).clip(1)
        advised_cutoff = lengths.max() / _ADVISED_COSINES
        if counts.prod() > _MOST_COSINES:
            raise InputError(
                f"A cutoff of {self.cutoff:g} takes {counts.tolist()} cosines. "
                f"{advised_cutoff:.3g} would fit."
            )
        if counts.prod() == 1 and self.cutoff != np.inf:
            log.warning(
                "A cutoff of %g leaves no warp in this template. %.3g would fit.", self.cutoff, advised_cutoff
            )
        return tuple(np.minimum(counts, template.grid.shape).astype(int).tolist())


class Animal(Fields):
    """An animal's scan, with any image that says which of its voxels count."""

    unused: ClassVar[dict[str, str]] = {"resample": WRITES_NOTHING}

    source: File
    wtsrc: OptionalFile = None

    @property
    def sn_path(self) -> str:
        """The path of the _sn.mat file that holds the scan's warp."""
        return path_beside(self.source, "", "_sn.mat")


class AnimalToWrite(Animal):
    """An animal's scan, and the images that are written through the scan's warp."""

    resample: Files


class NormalisedAnimal(Fields):
    """An animal's existing _sn.mat file, and the images that are written through it."""

    matname: File
    resample: Files


def _smooth_and_mask(file: ImageFile, volume: Volume, scale: float, fwhm: float, weight: str | None) -> Brain:
    """Prepare an image for registration: smooth it, and leave out what its `weight` image excludes.

    `volume` is the image in true millimetres, `scale` is its header scale, and `fwhm` is in header units.
    """
    size = prepare_brain(volume, file.label).size
    if fwhm / scale > size / _FEWEST_FWHMS_ACROSS:
        fallback = size * scale / _FALLBACK_FWHMS_ACROSS
        log.warning("Smoothing by %g would leave nothing of %s, so it is %.2g.", fwhm, file.label, fallback)
        fwhm = fallback
    brain = prepare_brain(smooth(volume, fwhm / scale) if fwhm else volume, file.label)
    if weight:
        weights = resample(open_image(weight).volume(scale), brain.grid, fill=1).data
        brain.scanned[:] &= weights > _LEAST_WEIGHT
    return brain


class Estimate(Module):
    """Matches each animal's scan to one template image, and saves the warp as `NAME_sn.mat`.

    The warp is a 12-parameter affine followed by a smooth warp made of cosines. Without `cutoff`, there are
    7 x 7 x 8 cosines. The images are compared by local correlation, so the scan and the template may have
    different contrasts, and `regtype` has no effect. The weighting images `wtsrc` and `weight` act as masks:
    a voxel counts where they are above 0.5.

    Output: `(k).params`, the `_sn.mat` file of animal k.
    """

    unused: ClassVar[dict[str, str]] = {"roptions": WRITES_NOTHING}

    subj: Repeated[Animal]
    eoptions: EstimationOptions

    def plan(self, context: Context) -> Outputs:
        return {f"({number}).params": [animal.sn_path] for number, animal in enumerate(self.subj, 1)}

    def run(self, context: Context) -> Outputs:
        outputs = Estimate.plan(self, context)
        template = open_image(self.eoptions.template)
        template_scale = context.scale_of(template)
        cosines = self.eoptions.count_cosines(template)
        for animal in with_progress(self.subj, [animal.source for animal in self.subj], "Normalising"):
            self._normalise(animal, template, template_scale, cosines, context)
        return outputs

    def _normalise(
        self,
        animal: Animal,
        template: ImageFile,
        template_scale: float,
        cosines: tuple[int, ...],
        context: Context,
    ) -> None:
        """Estimate an animal's warp in true millimetres, and write it in header units."""
        options = self.eoptions
        source = open_image(animal.source)
        source_scale = context.scale_of(source)
        source_volume, template_volume = extracted_if_needed(
            [(source, source_scale), (template, template_scale)], context.species
        )
        moving = _smooth_and_mask(source, source_volume, source_scale, options.smosrc, animal.wtsrc)
        fixed = _smooth_and_mask(template, template_volume, template_scale, options.smoref, options.weight)

        grid = template.grid.scaled(1 / template_scale)
        labels = (source.label, template.label)
        warp = estimate_stiff_warp(
            moving, fixed, labels, grid, cosines, regularisation=options.reg, iterations=options.nits
        )
        report_quality(assess(moving, fixed, warp), source.label)

        header_matrix = scaling(source_scale) @ warp.matrix @ scaling(1 / template_scale)
        header_warp = Warp(header_matrix, template.grid, warp.displacement)
        write_sn(Path(animal.sn_path), header_warp, cosines, template, source, template.space)


class Write(Module):
    """Warps each animal's images into the template's space, through an `_sn.mat` file of rodentspm or of SPM.

    With `preserve`, the images are modulated, so that they keep their total amounts, and their names start
    with `m`.

    Output: `(k).files`, the warped images of animal k.
    """

    unused: ClassVar[dict[str, str]] = {"eoptions": ESTIMATES_NOTHING}

    subj: Repeated[NormalisedAnimal]
    roptions: OldWritingOptions = Field(default_factory=OldWritingOptions)

    def plan(self, context: Context) -> Outputs:
        return outputs_by_animal([animal.resample for animal in self.subj], self.roptions.full_prefix)

    def run(self, context: Context) -> Outputs:
        for animal in self.subj:
            self.roptions.write_through(animal.resample, animal.matname)
        return self.plan(context)


class EstimateAndWrite(Estimate):
    """Matches each animal's `source` to a template, and writes the images in `resample` through that warp.

    This is `oldnorm.est` followed by `oldnorm.write`.

    Outputs: `(k).params`, the `_sn.mat` file of animal k, and `(k).files`, its warped images.
    """

    subj: Repeated[AnimalToWrite]  # type: ignore[assignment]
    roptions: OldWritingOptions = Field(default_factory=OldWritingOptions)

    def plan(self, context: Context) -> Outputs:
        images = [animal.resample for animal in self.subj]
        return super().plan(context) | outputs_by_animal(images, self.roptions.full_prefix)

    def run(self, context: Context) -> Outputs:
        super().run(context)
        for animal in self.subj:
            self.roptions.write_through(animal.resample, animal.sn_path)
        return self.plan(context)
