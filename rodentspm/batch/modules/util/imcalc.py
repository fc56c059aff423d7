"""spm.util.imcalc: evaluating an expression of images at each voxel."""

import warnings
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from rodentspm.batch.context import Context, Outputs, all_known
from rodentspm.batch.fields import Files, Flag, Holds, Menu, NotEmpty, OptionalFolder, Repeated, Text, numbers
from rodentspm.batch.matlab.errors import MatlabError
from rodentspm.batch.matlab.formula import evaluate_formula
from rodentspm.batch.matlab.syntax import parse_expression
from rodentspm.batch.modules.prefixed import ALL_DATA_TYPES, with_image_ending
from rodentspm.batch.modules.reslicing import require_overlap
from rodentspm.batch.schema import Fields, Module
from rodentspm.images.naming import split_volume_number
from rodentspm.images.reading import ImageFile, open_volumes
from rodentspm.images.resampling import Interpolation, Sinc, resample
from rodentspm.images.writing import make_image, save_image, store_as
from rodentspm.registration.field import PositionField
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

# SPM's codes for interpolation. The words of the last code stand for -2 to -7 in messages and the manual.
_INTERPOLATIONS = {
    0: "nearest",
    1: "trilinear",
    **dict.fromkeys((-2, -3, -4, -5, -6), ""),
    -7: "sincs of degree 2 to 7",
}
_VOXELS_AT_ONCE = 2**16  # about 0.5 MB of doubles for each image: more take more memory, and fewer more time
# Before the batch runs, the expression is tried on images of ones.
_TRIAL_VOXELS = 1009  # a prime, which no variable's length is likely to equal
_TRIAL_IMAGES = 999  # stands for a number of images that is not known yet, so that i1 to i999 pass


class Variable(Fields):
    """A named matrix that the expression may use beside the images."""

    name: Annotated[Text, NotEmpty]
    value: Annotated[np.ndarray, numbers((-1, -1), also=np.isnan), Holds("numbers")]


class Options(Fields):
    """How the images are read and the result is stored. With `dmtx`, the images are the rows of X."""

    dmtx: Flag = 0
    mask: Annotated[int, Menu({0: "none", 1: "zeros of integer images are NaN", -1: "NaN is zero"})] = 0
    interp: Annotated[int, Menu(_INTERPOLATIONS)] = 1
    dtype: Annotated[int, Menu(ALL_DATA_TYPES)] = 4

    @property
    def interpolation(self) -> Interpolation:
        """The interpolation that the code `interp` stands for."""
        if self.interp < 0:
            return Sinc(-self.interp)
        return "linear" if self.interp == 1 else "nearest"


class ImCalc(Module):
    """Evaluates an expression at each voxel of the first image. Output: `files`.

    The images are `i1`, `i2` and so on or, with `dmtx`, the rows of `X`. The expression may use arithmetic,
    comparisons and logic; `abs`, `sqrt`, `exp`, the logarithms, trigonometry, rounding, `sign`, `isnan`,
    `isinf`, `isfinite`, `mod`, `rem`, `xor`, and `max` and `min` of two values; and, across the rows of `X`,
    `mean`, `sum`, `median`, `prod`, `std`, `var`, `max`, `min`, `any`, `all`, `nanmean` and `nansum`. A
    result that would be complex is NaN.
    """

    input: Files
    output: Text = "output"
    outdir: OptionalFolder = None
    expression: Text
    var: Repeated[Variable] = Field(default_factory=list)
    options: Options = Field(default_factory=Options)

    def plan(self, context: Context) -> Outputs:
        # A file with no volume number may stand for many images.
        count_is_known = all_known(self.input) and all(split_volume_number(path)[1] for path in self.input)
        if count_is_known:
            self._evaluate(np.ones((len(self.input), _TRIAL_VOXELS)))
        elif not self.options.dmtx:
            self._evaluate(np.ones((_TRIAL_IMAGES, _TRIAL_VOXELS)))
        return {"files": [self._output_path(context)]}

    def run(self, context: Context) -> Outputs:
        files = open_volumes(self.input)
        outputs = self.plan(context)
        reference = files[0]
        voxel_count = int(np.prod(reference.grid.shape))
        images = np.empty((len(files), voxel_count), np.float32)
        for row, file in zip(images, files, strict=True):
            row[:] = self._read(file, reference).ravel()

        chunks = np.array_split(images, max(voxel_count // _VOXELS_AT_ONCE, 1), axis=1)
        values = np.concatenate([self._evaluate(chunk.astype(float)) for chunk in chunks])
        if not np.isfinite(values).any():
            log.warning("The expression is NaN or infinite at every voxel.")
        values = values.reshape(reference.grid.shape)
        image = make_image(values, reference.grid, reference.space, self.expression)
        save_image(store_as(image, ALL_DATA_TYPES[self.options.dtype]), outputs["files"][0])
        return outputs

    def _output_path(self, context: Context) -> str:
        """Return the path of the result. A name with no ending that can be written gets .nii."""
        name = with_image_ending(self.output or "output")
        return context.locate(str(Path(self.outdir or ".", name)))

    def _read(self, file: ImageFile, reference: ImageFile) -> np.ndarray:
        """Read an image onto the grid of `reference`, with the masking that the options ask for."""
        volume = file.volume()
        grid = reference.grid
        if not file.grid.matches(grid):
            require_overlap(file.grid, PositionField(grid.positions(), grid), file.label)
            log.info("%s is resampled to the grid of %s.", file.label, reference.label)
        if self.options.mask == 1 and file.is_integer:
            volume.data[volume.data == 0] = np.nan
        values = resample(volume, grid, self.options.interpolation, fill=np.nan).data
        if self.options.mask == -1:
            return np.nan_to_num(values, posinf=np.inf, neginf=-np.inf)
        return values

    def _evaluate(self, images: np.ndarray) -> np.ndarray:
        """Evaluate the expression on an array (images, voxels), and return a value for each voxel."""
        voxel_count = images.shape[1]
        variables = self._variables(images)
        try:
            # numpy warns of such things as a mean of NaNs alone, where NaN is the right answer.
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                values = evaluate_formula(parse_expression(self.expression), variables, voxel_count)
        except MatlabError as error:
            raise InputError(f"In the expression {self.expression!r:.80}, {error}") from None
        if values.shape not in ((1, 1), (1, voxel_count)):
            raise InputError(
                f"The expression {self.expression!r:.80} does not give one value for each voxel."
            )
        return np.broadcast_to(values[0], voxel_count)

    def _variables(self, images: np.ndarray) -> dict[str, np.ndarray]:
        """Name the images as the expression does, and add the batch's own variables."""
        if self.options.dmtx:
            variables = {"X": images}
        else:
            variables = {f"i{number}": row[None] for number, row in enumerate(images, 1)}
        return variables | {variable.name: variable.value for variable in self.var}
