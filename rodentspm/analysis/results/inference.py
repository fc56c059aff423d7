"""Asking a stored analysis for tables, with no refit."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.analysis.estimate.scan_values import ScanValues, stored_values
from rodentspm.analysis.estimate.stored_analysis import StoredAnalysis
from rodentspm.analysis.preprocess.common_space import (
    known_template,
    named_space,
    require_on_brain,
)
from rodentspm.analysis.results_folder import MEAN, SPM_MAT, ResultsFolder
from rodentspm.images.foreground import find_foreground
from rodentspm.images.header_scale import infer_scale
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Frame, Volume
from rodentspm.reporting.backdrop import Backdrop
from rodentspm.spaces.atlas import atlas_of_space
from rodentspm.spaces.library import installed
from rodentspm.spaces.masks import mask_in_frame
from rodentspm.stats.design.matrix import Contrast
from rodentspm.stats.inference import small_volume
from rodentspm.stats.inference.permuted_table import InferenceMethod, tabulate_permuted
from rodentspm.stats.inference.relabelling import announce
from rodentspm.stats.inference.table import ResultsTable, Threshold, tabulate
from rodentspm.stats.model.conjunction import conjoin, orthogonalise
from rodentspm.stats.model.glm import FittedModel, StatisticMap
from rodentspm.support.errors import InputError, quoted, require_between
from rodentspm.support.files import PathLike, find_path, with_new_start
from rodentspm.support.notices import log

DERIVED_MARK = " (orth. w.r.t {"


def require_contrast_numbers(numbers: Sequence[int], contrasts: Sequence[Contrast]) -> None:
    """Refuse a number that no contrast has."""
    for number in numbers:
        if not 1 <= number <= len(contrasts):
            known = quoted(f"{n}: {contrast.name}" for n, contrast in enumerate(contrasts, 1)) or "none"
            raise InputError(f"There is no contrast {number}. The analysis has {known}.")


def open_stored(folder: Path) -> StoredAnalysis:
    """The analysis in a folder, or in an SPM.mat."""
    path = folder if folder.name == SPM_MAT else folder / SPM_MAT
    if not path.is_file():
        raise InputError(f"{folder} holds no {SPM_MAT}. Name the folder of a finished analysis.")
    return StoredAnalysis.open(path)


def open_folder(
    folder: PathLike, atlas: str | None, scale: float | None, replace_paths: Mapping[str, PathLike] | None
) -> tuple["Inference", dict[str, Any]]:
    """A finished analysis, ours or SPM's, and the record that `analyse` left there, if it did."""
    stored = open_stored(Path(folder))
    replacements = {old: str(Path(new).absolute()) for old, new in (replace_paths or {}).items()}
    if scale is not None:
        require_between("--scale", scale, 0)
    elif (scale := stored.scale) is None:
        _, scale, doubt = infer_scale(stored.mask_file, None, None, None)
        if doubt or scale != 1:
            log.warning(
                "A header scale of x%g is assumed%s. Give --scale if that is wrong.",
                scale,
                f" ({doubt})" * bool(doubt),
            )

    def locate(name: str) -> str:
        path = find_path(stored.folder, with_new_start(name, replacements))
        if not path.exists():
            raise InputError(f"{name} is not on this computer. Say where it is with --replace-path OLD=NEW.")
        return str(path)

    record = ResultsFolder(stored.folder).record()
    if not atlas and (earlier := record.get("settings", {}).get("atlas")):
        if earlier in installed("atlases") and stored.mask_file.space in installed("templates"):
            atlas = earlier
        else:
            log.warning("The atlas %s, which named this analysis, is no longer installed as it was.", earlier)
    return Inference.open(stored, scale, atlas, locate), record


class Inference:
    """A fitted model in its space, with the `scans` that it read and, from `analyse`, their `mean` image."""

    def __init__(
        self,
        stored: StoredAnalysis,
        model: FittedModel,
        frame: Frame,
        scans: ScanValues,
        mean: Volume | None = None,
        atlas: str | None = None,
    ) -> None:
        self.stored, self.model, self.frame, self.scans, self.mean = stored, model, frame, scans, mean
        self.atlas, self._template = atlas_of_space(frame.key, atlas), known_template(frame.key)

    @classmethod
    def open(
        cls, stored: StoredAnalysis, scale: float, atlas: str | None, locate: Callable[[str], str]
    ) -> "Inference":
        """Read the model's images. `atlas` names their space, if they do not; `locate` finds its scans."""
        model, space = stored.model(scale), named_space([stored.mask_file], atlas)
        path = stored.folder / MEAN
        mean = open_image(path).volume(scale) if "groups" in stored.notes and path.exists() else None
        inference = cls(
            stored,
            model,
            Frame(space, space or "the scans' own", scale),
            stored_values(stored, model, locate),
            mean,
            atlas,
        )
        if inference._template:
            require_on_brain(Volume(model.mask, model.grid), stored.mask_file.label, inference._template)
        return inference

    @cached_property
    def backdrop(self) -> Backdrop:
        """What to draw clusters on: the space's template, else the scans' mean, else the analysis mask."""
        if self._template:
            return Backdrop(self._template.image, self._template.mask, self.atlas, self._template.from_bregma)
        brain = Volume(self.model.mask, self.model.grid)
        if self.mean and np.ptp(self.mean.data) > 0:
            foreground = find_foreground(self.mean.data, MEAN)
            brain = Volume(brain.data | (foreground.mask & foreground.stripped), brain.grid)
        return Backdrop(self.mean or Volume(brain.data.astype(np.float32), brain.grid), brain)

    def table(
        self,
        statistic: StatisticMap,
        threshold: Threshold,
        method: InferenceMethod,
        shown: np.ndarray | None = None,
    ) -> ResultsTable:
        """The table of a statistic map, with its p-values by `method`."""
        if not method.permutes:
            return tabulate(statistic, threshold, shown)
        if statistic.conjoined:
            raise InputError("A conjunction cannot be permuted. Permute each contrast, or use random fields.")
        design, mask = self.model.design, self.model.mask
        relabellings = method.relabellings(design, statistic.contrast)
        announce(relabellings, statistic.contrast.name)
        if design.components:
            log.warning(
                "The model has unequal variances or dependent scans, but permutation takes the scans to be "
                "exchangeable. Its statistic is the unweighted one, and so differs from the model's map. "
                "That matters little between independent groups of equal size."
            )
        return tabulate_permuted(statistic, self._values, mask, relabellings, threshold, method, shown)

    @cached_property
    def _values(self) -> np.ndarray:
        return self.scans.matrix(int(self.model.mask.sum()))

    def statistic(self, numbers: Sequence[int], under_null: int = 1) -> StatisticMap:
        """The map of one contrast, or the conjunction of several. See `conjoin` for `under_null`."""
        contrasts = self.stored.contrasts
        require_contrast_numbers(numbers, contrasts)
        chosen = [contrasts[number - 1] for number in numbers]
        if under_null > 1:
            for index in range(1, len(chosen)):
                chosen[index] = self._made_independent(chosen[index], chosen[:index], numbers[:index])
        return conjoin([self.model.test(contrast) for contrast in chosen], under_null)

    def mask_image(self, path: PathLike) -> Volume:
        """Where an image in the results' space is above 0, on its own grid.

        Refuses one that lies elsewhere.
        """
        mask = mask_in_frame(open_image(path), self.frame, self.model.grid)
        if mask.data.any() and not (self.on_grid(mask) & self.model.mask).any():
            raise InputError(
                f"The mask {path} covers no analysed voxel. Check that it lies in the space of the results, "
                "with the same header scale."
            )
        return mask

    def on_grid(self, mask: Volume) -> np.ndarray:
        """A mask on the results' grid."""
        return resample(mask, self.model.grid, "nearest").data

    def region(self, name: str, side: str) -> small_volume.SearchVolume:
        """The analysed part of an atlas region, as a search volume."""
        if self.atlas is None:
            raise InputError(
                f"The region '{name}' needs an atlas, and the space of the scans has none. Name one with "
                "--atlas."
            )
        inside = self.on_grid(
            mask_in_frame(open_image(self.atlas.mask(name, side=side)), self.frame, self.model.grid)
        )
        return small_volume.from_mask(self.model, Volume(inside & self.model.mask, self.model.grid))

    def _made_independent(
        self, contrast: Contrast, earlier: list[Contrast], numbers: Sequence[int]
    ) -> Contrast:
        weights = orthogonalise(self.model, contrast, earlier)
        if weights is None:
            return contrast
        name = f"{contrast.name}{DERIVED_MARK}{','.join(map(str, numbers))}}})"
        derived = Contrast(name, weights, contrast.stat)
        log.info("The conjunction needs independent contrasts, so it uses '%s'.", name)
        if not any(derived.same_as(other) for other in self.stored.contrasts):
            self.stored.add_contrast(self.model.test(derived))
            self.stored.save()
        return derived
