"""One `conspec` of spm.stats.results: which contrast, at which thresholds, and where."""

from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from rodentspm.analysis.results.inference import Inference
from rodentspm.analysis.results.questions import Question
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
from rodentspm.spaces.atlas import SIDES
from rodentspm.stats.inference import small_volume
from rodentspm.stats.inference.permuted_table import CLUSTER_MEASURES, INFERENCES, InferenceMethod
from rodentspm.stats.inference.table import Threshold

MaskType = Annotated[int, Menu({0: "inclusive", 1: "exclusive"})]
_KINDS: dict[str, Any] = {"FWE": "fwe", "FDR": "fdr", "none": "uncorrected"}


def _threshold(description: str, value: float, extent: float = 0) -> Threshold:
    kind: Any = "statistic" if description == "none" and value > 1 else _KINDS[description]
    return Threshold(value, kind, extent)


class ContrastMask(Fields):
    contrasts: Counts
    thresh: Positive = 0.05
    mtype: MaskType


class ImageMask(Fields):
    name: Files
    mtype: MaskType


class Mask(Choice):
    none: Constant | None = None
    contrast: ContrastMask | None = None
    image: ImageMask | None = None

    @classmethod
    def modernise(cls, given: dict[str, Any]) -> dict[str, Any]:
        # SPM8 masked by contrasts alone, and had no level for the choice.
        return super().modernise({"contrast": given} if "contrasts" in given else given)

    def shown(self, inference: Inference) -> np.ndarray | None:
        """The voxels that the mask lets through."""
        if self.contrast:
            threshold = _threshold("none", self.contrast.thresh)
            maps = [inference.statistic([number]) for number in self.contrast.contrasts]
            masks = [statistic.above(threshold.height(statistic)) for statistic in maps]
        elif self.image:
            masks = [inference.on_grid(inference.mask_image(path)) for path in self.image.name]
        else:
            return None
        return ~np.logical_or.reduce(masks) if self.chosen[1].mtype else np.logical_and.reduce(masks)


class Sphere(Fields):
    centre: Point
    radius: Positive


class Box(Fields):
    centre: Point
    size: Annotated[np.ndarray, numbers((3,), above=0), Holds("the three sides")]


class Region(Fields):
    name: Text
    side: Annotated[str, Menu(dict.fromkeys(SIDES, ""))] = "both"


class SmallVolume(Choice):
    sphere: Sphere | None = None
    box: Box | None = None
    image: File | None = None
    region: Region | None = None

    def search_volume(self, inference: Inference) -> small_volume.SearchVolume:
        model, scale = inference.model, inference.frame.scale
        if self.sphere:
            return small_volume.sphere(model, self.sphere.centre / scale, self.sphere.radius / scale)
        if self.box:
            return small_volume.box(model, self.box.centre / scale, self.box.size / scale)
        if self.region:
            return inference.region(self.region.name, self.region.side)
        return small_volume.from_mask(model, inference.mask_image(str(self.image)))


class Query(Fields):
    titlestr: Text = ""
    contrasts: Annotated[
        np.ndarray,
        numbers(least=1, whole=True, also=np.isposinf),
        Holds("a contrast's number, several for a conjunction, or Inf for each in turn"),
    ]
    threshdesc: Annotated[str, Menu(dict.fromkeys(_KINDS, ""))] = "FWE"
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
        if self.method().permutes:
            if len(self.contrasts) > 1 or self.threshdesc == "FDR":
                raise ValueError("Permutation takes neither a conjunction nor a threshdesc of 'FDR'.")
            if self.inference == "tfce" and self.threshdesc != "FWE":
                raise ValueError("With TFCE, threshdesc is 'FWE'.")
        elif self.blocks is not None:
            raise ValueError("Random fields cannot respect blocks. Set inference to 'permutation'.")
        if self.thresh == 1:
            raise ValueError(
                "A thresh of 1 could be a p-value or a statistic. Give a number above or below it."
            )
        if len(set(self.contrasts)) < len(self.contrasts) or (self._each and len(self.contrasts) > 1):
            raise ValueError("contrasts takes different numbers, or Inf alone.")
        if self.conjunction > len(self.contrasts) > 1:
            raise ValueError(f"conjunction is at most the number of contrasts, {len(self.contrasts)}.")
        return self

    @property
    def _each(self) -> bool:
        return bool(np.isinf(self.contrasts).any())

    @property
    def _under_null(self) -> int:
        return min(self.conjunction, len(self.contrasts))

    def selections(self, count: int) -> list[list[int]]:
        """The contrasts' numbers for each table, in an analysis that has `count`."""
        return [[n + 1] for n in range(count)] if self._each else [self.contrasts.astype(int).tolist()]

    def method(self) -> InferenceMethod:
        """How its p-values are found."""
        return InferenceMethod(
            self.inference, self.permutations, self.seed, self.cluster_measure, self.blocks
        )

    def question(self, inference: Inference, numbers: list[int]) -> Question:
        """What it asks of the contrasts with these `numbers`."""
        threshold = _threshold(self.threshdesc, self.thresh, self.extent)
        if self.inference == "tfce":
            threshold = replace(threshold, kind="tfce")
        volume = self.small_volume.search_volume(inference) if self.small_volume else None
        return Question(
            numbers, threshold, self.method(), self._under_null, self.mask.shown(inference), volume
        )
