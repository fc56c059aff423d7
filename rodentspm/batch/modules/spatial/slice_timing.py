"""The batch module spm.temporal.st: slice-timing correction."""

from typing import Annotated, Self

import nibabel as nib
import numpy as np
from pydantic import model_validator

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import Count, NamePart, NotEmpty, NotNegative, Number, Positive, Vector
from rodentspm.batch.modules.prefixed import prefixed, write_prefixed
from rodentspm.batch.modules.spatial.realign import Sessions
from rodentspm.batch.schema import Module
from rodentspm.images.reading import ImageFile, open_volumes
from rodentspm.images.slice_timing import shift_in_time
from rodentspm.images.writing import make_image
from rodentspm.support.errors import InputError

_MS_PER_SECOND = 1000  # slice times are in milliseconds, and `tr` is in seconds
# Milliseconds for each second of `tr`. Slice times that span less, 2% of `tr`, are more likely in seconds.
_LEAST_SPAN_PER_SECOND = 20


class SliceTiming(Module):
    """Corrects a time series for the different moments at which its slices were acquired.

    The slices lie along the images' third axis, and each is shifted in time to the moment of `refslice`. Give
    `so` as the order in which the slices were acquired, and `refslice` as a slice's number. Or give `so` as
    each slice's time in milliseconds, and `refslice` as a time too. `tr` and `ta` are in seconds.

    Output: `(k).files`, the corrected volumes of session k.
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
        if self._has_slice_order:
            if not (self.refslice in self.so and 0 < self.ta <= self.tr):
                raise ValueError(
                    "With an order of slices, refslice is one of them, and ta is above 0 and at most tr."
                )
        elif not self._has_plausible_times:
            raise ValueError(
                f"so is neither an order of the slices 1 to {self.nslices}, nor times in milliseconds within "
                "tr."
            )
        return self

    @property
    def _has_slice_order(self) -> bool:
        """Whether `so` lists every slice's number once."""
        return sorted(self.so) == list(range(1, self.nslices + 1))

    @property
    def _has_plausible_times(self) -> bool:
        """Whether `so` can be times in milliseconds, and is no list of seconds or mistyped order."""
        least_span = max(_LEAST_SPAN_PER_SECOND * self.tr, self.nslices)
        return bool(self.so.max() <= _MS_PER_SECOND * self.tr and np.ptp(self.so) >= least_span)

    def plan(self, context: Context) -> Outputs:
        return {
            f"({number}).files": [prefixed(path, self.prefix) for path in paths]
            for number, paths in enumerate(self.scans, 1)
        }

    def run(self, context: Context) -> Outputs:
        shifts = self._slice_shifts()
        for paths in self.scans:
            self._correct_session(paths, shifts)
        return self.plan(context)

    def _slice_shifts(self) -> np.ndarray:
        """Return how much later than each slice the reference was acquired, in repetition times."""
        if self._has_slice_order:
            seconds = np.argsort(self.so) * self.ta / max(self.nslices - 1, 1)
            reference_seconds = seconds[int(self.refslice) - 1]
        else:
            seconds = self.so / _MS_PER_SECOND
            reference_seconds = self.refslice / _MS_PER_SECOND
        return (reference_seconds - seconds) / self.tr

    def _correct_session(self, paths: list[str], shifts: np.ndarray) -> None:
        """Write a session's volumes, with each slice shifted in time by its entry of `shifts`."""
        files = open_volumes(paths)
        expected_shape = (*files[0].grid.shape[:2], self.nslices)
        if len(files) < 2 or any(file.grid.shape != expected_shape for file in files):
            raise InputError(
                f"{files[0].label} starts {len(files)} volumes of {files[0].grid.shape}. A session needs two "
                f"or more of one shape, with nslices = {self.nslices} along the third axis."
            )
        series = np.stack([file.values() for file in files], axis=-1)
        for index, shift in enumerate(shifts):
            series[:, :, index] = shift_in_time(series[:, :, index], shift)
        time_points = {file.label: index for index, file in enumerate(files)}

        def corrected_volume(file: ImageFile) -> nib.Nifti1Image:
            return make_image(series[..., time_points[file.label]], file.grid, file.space, "Slice timed")

        write_prefixed(paths, self.prefix, corrected_volume)
