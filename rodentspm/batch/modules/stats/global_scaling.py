"""The globals of `factorial_design`: their fields, and their use for scaling and for ANCOVA.

A scan's global is its overall level, such as the mean uptake in the brain.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from rodentspm.batch.fields import Constant, Holds, Menu, Positive, numbers
from rodentspm.batch.modules.stats.layout import Layout
from rodentspm.batch.schema import Choice, Fields
from rodentspm.images.reading import ImageFile
from rodentspm.stats.design.factorial import Column, level_means, split_by
from rodentspm.stats.model.scaling import GRAND_MEAN
from rodentspm.support.errors import InputError, quoted

_NO_NORMALISATION = 1  # SPM's code in `glonorm`
_PROPORTIONAL = 2  # likewise
_ANCOVA = 3  # likewise


class UserGlobals(Fields):
    """Globals that the batch gives, such as each animal's brain volume."""

    global_uval: Annotated[np.ndarray, numbers(), Holds("a number for each scan")]


class GlobalCalculation(Choice):
    """The field `globalc`: whether the globals are left out, given, or calculated from the scans."""

    g_omit: Constant | None = None
    g_user: UserGlobals | None = None
    g_mean: Constant | None = None


class GrandMean(Fields):
    """The value to which the mean of the globals is scaled."""

    gmscv: Positive = GRAND_MEAN


class GrandMeanScaling(Choice):
    """Whether the scans are scaled to a grand mean."""

    gmsca_no: Constant | None = None
    gmsca_yes: GrandMean | None = None


class GlobalNormalisation(Fields):
    """The field `globalm`: grand-mean scaling, and how differences between the globals are removed."""

    gmsca: GrandMeanScaling = GrandMeanScaling.model_construct(gmsca_no=True)
    glonorm: Annotated[
        int, Menu({_NO_NORMALISATION: "none", _PROPORTIONAL: "proportional", _ANCOVA: "ANCOVA"})
    ] = _NO_NORMALISATION


@dataclass(frozen=True)
class GlobalScaling:
    """What a design does with the globals, as its factors and the field `globalm` together ask."""

    layout: Layout
    normalisation: GlobalNormalisation

    @property
    def asks_for_proportional(self) -> bool:
        """Whether `glonorm` asks for proportional scaling, which a factor's ANCOVA overrules."""
        return self.normalisation.glonorm == _PROPORTIONAL

    @property
    def is_proportional(self) -> bool:
        """Whether each scan is divided by its own global."""
        return self.asks_for_proportional and self._ancova_factor is None

    @property
    def scales_scans(self) -> bool:
        """Whether the scans are scaled at all, proportionally or to a grand mean."""
        has_grand_mean = self.normalisation.gmsca.gmsca_yes is not None
        return self.is_proportional or has_grand_mean or self._grand_mean_factor is not None

    @property
    def has_ancova(self) -> bool:
        """Whether the globals are a nuisance covariate of the design."""
        return self.normalisation.glonorm == _ANCOVA or self._ancova_factor is not None

    def scale_factors(self, files: list[ImageFile], globals_: np.ndarray | None) -> np.ndarray:
        """Return the number by which each scan is multiplied."""
        if globals_ is None or not self.scales_scans:
            return np.ones(len(files))
        if (globals_ <= 0).any():
            faulty = quoted(file.label for file, value in zip(files, globals_, strict=True) if value <= 0)
            raise InputError(f"{faulty} cannot be scaled: the global is not above 0. Leave out the scaling.")
        given_grand_mean = self.normalisation.gmsca.gmsca_yes
        grand_mean = given_grand_mean.gmscv if given_grand_mean else GRAND_MEAN
        if self.is_proportional:
            return grand_mean / globals_
        return grand_mean / level_means(globals_, self._levels_of(self._grand_mean_factor))

    def ancova_columns(self, scaled_globals: np.ndarray | None) -> list[Column]:
        """Return the design's columns of centred globals: none, one, or one for each level of a factor."""
        if scaled_globals is None or not self.has_ancova:
            return []
        factor_number = self._ancova_factor
        centred = scaled_globals - level_means(scaled_globals, self._levels_of(factor_number))
        column = Column("global", centred, "nuisance")
        if factor_number is None:
            return [column]
        return split_by(column, self.layout.numbered_factor(factor_number, "global"))

    @property
    def _ancova_factor(self) -> int | None:
        """The number, from 1, of the last factor that asks for ANCOVA by level, if any does."""
        asking = [number for number, options in enumerate(self.layout.by_level, 1) if options.ancova]
        return max(asking, default=None)

    @property
    def _grand_mean_factor(self) -> int | None:
        """The number, from 1, of the last factor that asks for grand-mean scaling by level, if any does."""
        asking = [number for number, options in enumerate(self.layout.by_level, 1) if options.gmsca]
        return max(asking, default=None)

    def _levels_of(self, factor_number: int | None) -> np.ndarray:
        """Return each scan's level of a factor. With no factor, all the scans have one level."""
        if factor_number is None:
            return np.zeros(len(self.layout.scans))
        return self.layout.factors[factor_number - 1].levels
