"""One `conspec` of spm.stats.results: which contrast is shown, at which thresholds, and where."""

from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from rodentspm.analysis.results import questions, search_volume
from rodentspm.analysis.results.inference import Inference
from rodentspm.analysis.results.questions import Question, ShownVoxels
from rodentspm.batch.fields import (
    Constant,
    Count,
    Counts,
    File,
    Files,
    Holds,
    Menu,
    NotNegative,
    Point,
    Positive,
    Text,
    numbers,
)
from rodentspm.batch.schema import Choice, Fields
from rodentspm.images.naming import stem_of
from rodentspm.spaces.atlas import SIDES
from rodentspm.stats.inference.permuted_table import CLUSTER_MEASURES, INFERENCES, InferenceMethod
from rodentspm.stats.inference.table import Threshold
from rodentspm.support.notices import log

_INCLUSIVE = 0  # SPM's code in `mtype`
_EXCLUSIVE = 1  # likewise
MaskType = Annotated[int, Menu({_INCLUSIVE: "inclusive", _EXCLUSIVE: "exclusive"})]

# The kind of Threshold for each `threshdesc`.
_THRESHOLD_KINDS: dict[str, Any] = {"FWE": "fwe", "FDR": "fdr", "none": "uncorrected"}


def _make_threshold(correction: str, value: float, extent: float = 0) -> Threshold:
    """Return the threshold for a `threshdesc`. As in SPM, an uncorrected value above 1 is a t or an F."""
    if correction == "none" and value > 1:
        return Threshold(value, "statistic", extent)
    return Threshold(value, _THRESHOLD_KINDS[correction], extent)


class ContrastMask(Fields):
    """A mask of the voxels at which other `contrasts` pass the uncorrected threshold `thresh`."""

    contrasts: Counts
    thresh: Positive = 0.05
    mtype: MaskType


class ImageMask(Fields):
    """A mask that is read from one or more images."""

    name: Files
    mtype: MaskType


class Mask(Choice):
    """A mask that hides voxels from the results, and leaves the p-values as they are."""

    none: Constant | None = None
    contrast: ContrastMask | None = None
    image: ImageMask | None = None

    @classmethod
    def modernise(cls, given: dict[str, Any]) -> dict[str, Any]:
        # SPM8 masked by contrasts alone, and had no level for the choice.
        if "contrasts" in given:
            given = {"contrast": given}
        return super().modernise(given)

    @property
    def contrast_numbers(self) -> list[int]:
        """The numbers of the contrasts that the mask is made from, if any."""
        return self.contrast.contrasts.tolist() if self.contrast else []

    def shown_voxels(self, inference: Inference) -> ShownVoxels | None:
        """Return the voxels that the mask lets through, or None if there is no mask.

        A voxel must lie in all of several inclusive masks, or in none of several exclusive ones.
        """
        if self.contrast:
            threshold = _make_threshold("none", self.contrast.thresh)
            statistics = [inference.statistic([number]) for number in self.contrast.contrasts]
            for file in chain.from_iterable(statistic.replaced_files for statistic in statistics):
                log.warning(
                    "%s is not the map that the model gives. As in SPM, the file makes the mask.", file
                )
            masks = [statistic.above(threshold.height(statistic)) for statistic in statistics]
            mask_type = self.contrast.mtype
            name = f"contrast-{'+'.join(map(str, self.contrast_numbers))}-at-{self.contrast.thresh:g}"
        elif self.image:
            masks = [inference.on_grid(inference.mask_image(path)) for path in self.image.name]
            mask_type = self.image.mtype
            name = "+".join(stem_of(Path(path)) for path in self.image.name)
        else:
            return None
        if mask_type == _EXCLUSIVE:
            return ShownVoxels(~np.logical_or.reduce(masks), f"outside-{name}")
        return ShownVoxels(np.logical_and.reduce(masks), f"by-{name}")


class Sphere(Fields):
    """A sphere, in header units."""

    centre: Point
    radius: Positive


class Box(Fields):
    """A box, in header units."""

    centre: Point
    size: Annotated[np.ndarray, numbers((3,), above=0), Holds("the three sides")]


class Region(Fields):
    """A region of the atlas, on one side or on both."""

    name: Text
    side: Annotated[str, Menu(dict.fromkeys(SIDES, ""))] = "both"


class SmallVolume(Choice):
    """The small volume for which the p-values are corrected, in place of the whole brain."""

    sphere: Sphere | None = None
    box: Box | None = None
    image: File | None = None
    region: Region | None = None

    def search_volume(self, inference: Inference) -> questions.SmallVolume:
        """Return the small volume on the analysis's grid, in true millimetres."""
        scale = inference.frame.scale
        if self.sphere:
            return search_volume.within_sphere(
                inference, self.sphere.centre / scale, self.sphere.radius / scale
            )
        if self.box:
            return search_volume.within_box(inference, self.box.centre / scale, self.box.size / scale)
        if self.region:
            return search_volume.within_region(inference, self.region.name, self.region.side)
        return search_volume.within_mask(inference, str(self.image))


class Query(Fields):
    """One entry of `conspec`. The fields from `small_volume` on are not SPM's."""

    titlestr: Text = ""
    contrasts: Annotated[
        np.ndarray,
        numbers(least=1, whole=True, also=np.isposinf),
        Holds("a contrast's number, several for a conjunction, or Inf for each in turn"),
    ]
    threshdesc: Annotated[str, Menu(dict.fromkeys(_THRESHOLD_KINDS, ""))] = "FWE"
    thresh: Positive = 0.05
    extent: NotNegative = 0
    conjunction: Count = 1
    mask: Mask = Mask.model_construct(none=True)
    small_volume: SmallVolume | None = None
    inference: Annotated[str, Menu(dict.fromkeys(INFERENCES, ""))] = "rft"
    permutations: Count = 5000
    seed: Annotated[int, numbers((), least=0, whole=True), Holds("a whole number")] = 0
    cluster_measure: Annotated[str, Menu(dict.fromkeys(CLUSTER_MEASURES, ""))] = "size"
    blocks: Counts | None = None

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.threshdesc != "none" and self.thresh >= 1:
            raise ValueError(f"With {self.threshdesc}, thresh is a p-value under 1, not {self.thresh:g}.")
        self._require_suitable_inference()
        if self.thresh == 1:
            raise ValueError(
                "A thresh of 1 could be a p-value or a statistic. Give a number above or below it."
            )
        self._require_sound_contrasts()
        return self

    def _require_suitable_inference(self) -> None:
        """Refuse what the chosen method of inference cannot do."""
        if self.inference_method().permutes:
            if self._is_conjunction or self.threshdesc == "FDR":
                raise ValueError("Permutation takes neither a conjunction nor a threshdesc of 'FDR'.")
            if self.inference == "tfce" and self.threshdesc != "FWE":
                raise ValueError("With TFCE, threshdesc is 'FWE'.")
        elif self.blocks is not None:
            raise ValueError("Random fields cannot respect blocks. Set inference to 'permutation'.")

    def _require_sound_contrasts(self) -> None:
        """Refuse a repeated contrast, Inf beside a number, and more under the null than there are."""
        has_repeats = len(set(self.contrasts)) < len(self.contrasts)
        if has_repeats or (self._takes_each_contrast and self._is_conjunction):
            raise ValueError("contrasts takes different numbers, or Inf alone.")
        if self._is_conjunction and self.conjunction > len(self.contrasts):
            raise ValueError(f"conjunction is at most the number of contrasts, {len(self.contrasts)}.")

    @property
    def _is_conjunction(self) -> bool:
        """Whether several contrasts are tested together."""
        return len(self.contrasts) > 1

    @property
    def _takes_each_contrast(self) -> bool:
        """Whether `contrasts` is Inf, which asks for a table of each contrast in turn."""
        return bool(np.isinf(self.contrasts).any())

    def contrasts_by_table(self, contrast_count: int) -> list[list[int]]:
        """List the contrasts' numbers for each table, in an analysis with `contrast_count` contrasts."""
        if self._takes_each_contrast:
            return [[number] for number in range(1, contrast_count + 1)]
        return [self.contrasts.astype(int).tolist()]

    def inference_method(self) -> InferenceMethod:
        """Return the method by which the p-values are found."""
        return InferenceMethod(
            self.inference, self.permutations, self.seed, self.cluster_measure, self.blocks
        )

    def to_question(self, inference: Inference, contrast_numbers: list[int]) -> Question:
        """Return the question that one table answers, for the contrasts with these numbers."""
        threshold = _make_threshold(self.threshdesc, self.thresh, self.extent)
        if self.inference == "tfce":
            threshold = replace(threshold, kind="tfce")
        volume = self.small_volume.search_volume(inference) if self.small_volume else None
        under_null = min(self.conjunction, len(self.contrasts))
        shown = self.mask.shown_voxels(inference)
        return Question(contrast_numbers, threshold, self.inference_method(), under_null, shown, volume)
