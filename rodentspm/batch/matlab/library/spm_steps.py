"""The functions of SPM that do what one batch step does. Each runs that step."""

from typing import Any

import numpy as np

from rodentspm.batch.matlab.errors import Unsupported
from rodentspm.batch.matlab.library.calls import Call, function
from rodentspm.batch.matlab.library.spm import run_steps
from rodentspm.batch.matlab.library.spm_images import matrix_of
from rodentspm.batch.matlab.plain_values import plain_value
from rodentspm.batch.matlab.values import Cell, Struct, Value, numbers_of, struct, text_of, texts_of


def _image_names(images: Value) -> list[str]:
    """List the images that are given by name, or as structs from spm_vol."""
    if isinstance(images, Struct):
        return [
            f"{text_of(item['fname'])},{int(item['n'].flat[0]) if 'n' in item else 1}"
            for item in images.contents()
        ]
    if isinstance(images, Cell):
        return [name for item in images.contents() for name in _image_names(item)]
    return texts_of(images)


@function("spm_imcalc")
def _spm_imcalc(
    images: Value, output: Value, expression: Value, flags: Value | None = None, *, call: Call
) -> Value:
    options: dict[str, Any] = {}
    if isinstance(output, Struct):
        raise Unsupported("give its output as the name of a file.")
    if isinstance(flags, Struct):
        options = plain_value(flags, "flags")
        options.pop("descrip", None)
    elif isinstance(flags, Cell):
        options = dict(zip(("dmtx", "mask", "interp", "dtype"), plain_value(flags, "flags"), strict=False))
    fields = {"input": _image_names(images), "output": text_of(output), "expression": text_of(expression)}
    (outputs,) = run_steps([{"spm": {"util": {"imcalc": fields | {"options": options}}}}], [], call)
    return struct({"fname": outputs.get("files", [text_of(output)])[0]})


@function("spm_smooth")
def _spm_smooth(image: Value, output: Value, fwhm: Value, dtype: Value | None = None, *, call: Call) -> None:
    (source,) = _image_names(image)
    source_path, target = (call.disk.path(name.partition(",")[0]) for name in (source, text_of(output)))
    prefix = target.name.removesuffix(source_path.name)
    if target.parent != source_path.parent or prefix in ("", target.name):
        raise Unsupported("its output must lie beside its input, under the same name with a prefix.")
    widths = plain_value(fwhm, "the FWHM")
    fields = {"data": [source], "fwhm": [widths] * 3 if fwhm.size == 1 else widths, "prefix": prefix}
    if dtype is not None:
        fields["dtype"] = plain_value(dtype, "the data type")
    run_steps([{"spm": {"spatial": {"smooth": fields}}}], [], call)


@function("spm_check_registration")
def _check_registration(*images: Value, call: Call) -> None:
    names = [name for image in images for name in _image_names(image)]
    run_steps([{"spm": {"util": {"checkreg": {"data": names}}}}], [], call)


@function("spm_image")
def _spm_image(action: Value, image: Value, *, call: Call) -> None:
    if text_of(action).lower() not in ("display", "init"):
        raise Unsupported("only its action 'Display' is supported.")
    run_steps([{"spm": {"util": {"disp": {"data": _image_names(image)[:1]}}}}], [], call)


@function("spm_file_split")
def _spm_file_split(image: Value, folder: Value | None = None, *, call: Call) -> None:
    fields = {"vol": _image_names(image)[:1], "outdir": [""] if folder is None else texts_of(folder)}
    run_steps([{"spm": {"util": {"split": fields}}}], [], call)


@function("spm_file_merge")
def _spm_file_merge(images: Value, name: Value, dtype: Value | None = None, *, call: Call) -> None:
    code = 0 if dtype is None else plain_value(dtype, "the data type")
    fields = {"vols": _image_names(images), "name": text_of(name), "dtype": code}
    run_steps([{"spm": {"util": {"cat": fields}}}], [], call)


@function("spm_get_space")
def _spm_get_space(image: Value, matrix: Value | None = None, *, call: Call) -> Value:
    """Read an image's matrix, or set it, as scripts do to multiply voxel sizes by ten."""
    name = text_of(image).strip()
    old = matrix_of(name, call)
    if matrix is None:
        return old
    change = {"transM": (numbers_of(matrix) @ np.linalg.inv(old)).tolist()}
    run_steps(
        [{"spm": {"util": {"reorient": {"srcfiles": [name], "transform": change, "prefix": ""}}}}], [], call
    )
    return matrix
