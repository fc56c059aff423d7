"""Asking a stored analysis for tables, with no refit."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage

from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Frame, Volume
from rodentspm.spaces.atlas import atlas_of_space
from rodentspm.stats import small_volume
from rodentspm.stats.conjunction import conjoin, orthogonalise
from rodentspm.stats.design import Contrast
from rodentspm.stats.glm import StatisticMap
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.files import PathLike
from rodentspm.support.notices import log
from rodentspm.workflows.common_space import known_template, mask_in_frame, named_space, require_on_brain
from rodentspm.workflows.stored_analysis import StoredAnalysis

DERIVED_MARK = " (orth. w.r.t {"


def require_contrast_numbers(numbers: Sequence[int], contrasts: Sequence[Contrast]) -> None:
    """Refuse a number that no contrast has."""
    for number in numbers:
        if not 1 <= number <= len(contrasts):
            known = quoted(f"{n}: {contrast.name}" for n, contrast in enumerate(contrasts, 1)) or "none"
            raise InputError(f"There is no contrast {number}. The analysis has {known}.")


class Inference:
    """A fitted model in its space. `atlas` names that space, if the images do not."""

    def __init__(self, stored: StoredAnalysis, scale: float, atlas: str | None = None) -> None:
        self.stored, self.model = stored, stored.model(scale)
        space = named_space([stored.mask_file], atlas)
        self.frame, self.atlas = Frame(space, space or "the scans' own", scale), atlas_of_space(space)
        self._template = known_template(space)
        if self._template:
            require_on_brain(Volume(self.model.mask, self.model.grid), stored.mask_file.label, self._template)

    @cached_property
    def anatomy(self) -> Volume:
        """What to draw clusters on: the space's template, else the analysis mask."""
        if self._template:
            return self._template.image
        mask = self.model.mask
        return Volume(mask - np.float32(0.7) * ndimage.binary_erosion(mask), self.model.grid)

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
                f"The region '{name}' needs an atlas, but the space of the scans is not known. "
                "If they lie in an atlas's space, name it with --atlas."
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
