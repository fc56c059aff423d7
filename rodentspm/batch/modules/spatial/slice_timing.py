"""spm.temporal.st."""

from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import (
    Count,
    NamePart,
    NotEmpty,
    NotNegative,
    Number,
    Positive,
    Vector,
)
from rodentspm.batch.modules.prefixed import prefixed, write_prefixed
from rodentspm.batch.modules.spatial.realign import Sessions
from rodentspm.batch.schema import Module
from rodentspm.images.reading import open_volumes
from rodentspm.images.slice_timing import shift_in_time
from rodentspm.images.writing import make_image
from rodentspm.support.errors import InputError


class SliceTiming(Module):
    """Shifts each slice along the third axis to the moment of `refslice`. Outputs: `(k).files`.

    `so` is the slices' order or, with `refslice`, their times in milliseconds. `tr` and `ta` are in seconds.
    """

    scans: Sessions
    nslices: Count
    tr: Positive
    ta: NotNegative
    so: Vector
    refslice: Number
    prefix: Annotated[NamePart, NotEmpty] = "a"

    @model_validator(mode="after")
    def _require_sound_timing(self) -> Self:
        if len(self.so) != self.nslices:
            raise ValueError(f"so has {len(self.so)} values for {self.nslices} slices.")
        if self._ordered and not (self.refslice in self.so and 0 < self.ta <= self.tr):
            raise ValueError(
                "With an order of slices, refslice is one of them, and ta is above 0 and at most tr."
            )
        if not self._ordered and (
            self.so.max() > 1000 * self.tr or np.ptp(self.so) < max(20 * self.tr, self.nslices)
        ):
            raise ValueError(
                f"so is neither an order of the slices 1 to {self.nslices}, nor times in milliseconds within "
                "tr."
            )
        return self

    @property
    def _ordered(self) -> bool:
        return sorted(self.so) == list(range(1, self.nslices + 1))

    def plan(self, context: Context) -> Outputs:
        return {
            f"({k}).files": [prefixed(path, self.prefix) for path in paths]
            for k, paths in enumerate(self.scans, 1)
        }

    def run(self, context: Context) -> Outputs:
        times, reference = self.so / 1000, self.refslice / 1000
        if self._ordered:
            times = np.argsort(self.so) * self.ta / max(self.nslices - 1, 1)
            reference = times[int(self.refslice) - 1]
        for paths in self.scans:
            self._shift(paths, (reference - times) / self.tr)
        return self.plan(context)

    def _shift(self, paths: list[str], shifts: np.ndarray) -> None:
        files = open_volumes(paths)
        if len(files) < 2 or {file.grid.shape for file in files} != {
            (*files[0].grid.shape[:2], self.nslices)
        }:
            raise InputError(
                f"{files[0].label} starts {len(files)} volumes of {files[0].grid.shape}. A session needs two "
                f"or more of one shape, with nslices = {self.nslices} along the third axis."
            )
        series = np.stack([file.values() for file in files], axis=-1)
        places = {file.label: n for n, file in enumerate(files)}
        for index, shift in enumerate(shifts):
            series[:, :, index] = shift_in_time(series[:, :, index], shift)
        write_prefixed(
            paths,
            self.prefix,
            lambda file: make_image(series[..., places[file.label]], file.grid, file.space, "Slice timed"),
        )
