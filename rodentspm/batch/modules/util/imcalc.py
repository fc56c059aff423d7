"""spm.util.imcalc."""

import warnings
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from rodentspm.batch.context import Context, Outputs, all_known
from rodentspm.batch.fields import (
    Files,
    Flag,
    Holds,
    Menu,
    NotEmpty,
    OptionalFolder,
    Repeated,
    Text,
    numbers,
)
from rodentspm.batch.matlab.formula import work_out
from rodentspm.batch.matlab.syntax import parse_expression
from rodentspm.batch.matlab.tokens import MatlabError
from rodentspm.batch.modules.prefixed import DATA_TYPES
from rodentspm.batch.modules.reslicing import require_overlap
from rodentspm.batch.schema import Fields, Module
from rodentspm.images.naming import split_ending, split_volume_number
from rodentspm.images.reading import ImageFile, open_volumes
from rodentspm.images.resampling import Interpolation, Sinc, resample
from rodentspm.images.writing import make_image, save_image, store_as
from rodentspm.registration.field import PositionField
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_TYPES = DATA_TYPES | {256: "int8", 512: "uint16", 768: "uint32"}
_SINCS = dict.fromkeys(range(-2, -7, -1), "") | {-7: "sincs of degree 2 to 7"}
_VOXELS_AT_ONCE = 2**16


class Variable(Fields):
    name: Annotated[Text, NotEmpty]
    value: Annotated[np.ndarray, numbers((-1, -1), also=np.isnan), Holds("numbers")]


class Options(Fields):
    dmtx: Flag = 0
    mask: Annotated[int, Menu({0: "none", 1: "zeros of integer images are NaN", -1: "NaN is zero"})] = 0
    interp: Annotated[int, Menu({0: "nearest", 1: "trilinear"} | _SINCS)] = 1
    dtype: Annotated[int, Menu(_TYPES)] = 4


class ImCalc(Module):
    """Works an expression out at each voxel of the first image. Output: `files`.

    It takes `i1`, `i2` and so on, or `X` with `dmtx`; arithmetic, comparisons and logic; `abs`, `sqrt`,
    `exp`, the logarithms, trigonometry, rounding, `sign`, `isnan`, `isinf`, `isfinite`, `mod`, `rem`, `xor`,
    and `max` and `min` of two; and across the rows of `X`, `mean`, `sum`, `median`, `prod`, `std`, `var`,
    `max`, `min`, `any`, `all`, `nanmean` and `nansum`. What would be complex is NaN.
    """

    input: Files
    output: Text = "output"
    outdir: OptionalFolder = None
    expression: Text
    var: Repeated[Variable] = Field(default_factory=list)
    options: Options = Field(default_factory=Options)

    def plan(self, context: Context) -> Outputs:
        # A file with no volume number may stand for many images.
        exact = all_known(self.input) and all(split_volume_number(path)[1] for path in self.input)
        if exact or not self.options.dmtx:
            self._calculate(np.ones((len(self.input) if exact else 999, 1009)))
        ending = split_ending(self.output)[1]
        name = (
            self.output if ending.lower() in (".nii", ".nii.gz", ".img") else f"{self.output or 'output'}.nii"
        )
        return {"files": [context.locate(str(Path(self.outdir or ".", name)))]}

    def run(self, context: Context) -> Outputs:
        files, outputs = open_volumes(self.input), self.plan(context)
        images = np.empty((len(files), np.prod(files[0].grid.shape)), np.float32)
        for row, file in zip(images, files, strict=True):
            row[:] = self._read(file, files[0]).ravel()
        parts = np.array_split(images, max(images.shape[1] // _VOXELS_AT_ONCE, 1), axis=1)
        values = np.concatenate([self._calculate(part.astype(float)) for part in parts]).reshape(
            files[0].grid.shape
        )
        if not np.isfinite(values).any():
            log.warning("The expression is NaN or infinite at every voxel.")
        image = make_image(values, files[0].grid, files[0].space, self.expression)
        save_image(store_as(image, _TYPES[self.options.dtype]), outputs["files"][0])
        return outputs

    def _read(self, file: ImageFile, first: ImageFile) -> np.ndarray:
        volume, code = file.volume(), self.options.interp
        if not file.grid.matches(first.grid):
            require_overlap(file.grid, PositionField(first.grid.positions(), first.grid), file.label)
            log.info("%s is resampled to the grid of %s.", file.label, first.label)
        if self.options.mask > 0 and file.is_integer:
            volume.data[volume.data == 0] = np.nan
        interpolation: Interpolation = Sinc(-code) if code < 0 else "linear" if code else "nearest"
        values = resample(volume, first.grid, interpolation, fill=np.nan).data
        return np.nan_to_num(values, posinf=np.inf, neginf=-np.inf) if self.options.mask < 0 else values

    def _calculate(self, images: np.ndarray) -> np.ndarray:
        named = (
            {"X": images} if self.options.dmtx else {f"i{n}": row[None] for n, row in enumerate(images, 1)}
        )
        try:
            with warnings.catch_warnings(
                action="ignore", category=RuntimeWarning
            ):  # such as a mean of NaNs alone
                variables = {**named, **{one.name: one.value for one in self.var}}
                values = work_out(parse_expression(self.expression), variables, images.shape[1])
        except MatlabError as error:
            raise InputError(f"In the expression {self.expression!r:.80}, {error}") from None
        if values.shape not in ((1, 1), (1, images.shape[1])):
            raise InputError(
                f"The expression {self.expression!r:.80} does not give one value for each voxel."
            )
        return np.broadcast_to(values[0], images.shape[1])
