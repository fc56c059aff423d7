"""SPM's functions that read and write images."""

from io import BytesIO
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from rodentspm.batch.matlab.budget import ELEMENTS_PER_OPERATION, require_size, spend
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.library.calls import Call, function
from rodentspm.batch.matlab.values import (
    COLUMN,
    Cell,
    Struct,
    Value,
    cell,
    described,
    elements_of,
    flat_numbers,
    is_text,
    numbers_of,
    single_struct,
    struct,
    structs,
    text_of,
    texts_of,
    whole_number_of,
)
from rodentspm.batch.modules.prefixed import ALL_DATA_TYPES
from rodentspm.images.grid import FROM_ONE_BASED, Grid
from rodentspm.images.naming import split_volume_number
from rodentspm.images.reading import ImageFile, open_volumes
from rodentspm.images.writing import make_image, save_image, store_as
from rodentspm.registration.rigid import from_parameters, rigid_parameters
from rodentspm.stats.model.scaling import spm_global

_TYPE_CODES = {name: code for code, name in ALL_DATA_TYPES.items()}
_VOLUME_FIELDS = ("fname", "dim", "dt", "pinfo", "mat", "n", "descrip", "private")
_COST_OF_A_HEADER = 100  # operations


@function("spm_type")
def _spm_type(kind: Value) -> Value:
    if is_text(kind):
        return _TYPE_CODES.get(text_of(kind), np.nan)
    return ALL_DATA_TYPES.get(whole_number_of(kind), "unknown")


@function("spm_platform")
def _spm_platform(question: Value) -> Value:
    if text_of(question) != "bigend":
        raise Unsupported("only its question 'bigend' is supported.")
    return False


@function("spm_matrix")
def _spm_matrix(parameters: Value) -> Value:
    return from_parameters(flat_numbers(parameters))


@function("spm_imatrix")
def _spm_imatrix(value: Value) -> Value:
    """Undo spm_matrix. A mirror image is put down to the zoom along x, as in SPM."""
    matrix = numbers_of(value)
    linear = matrix[:3, :3]
    upper = np.linalg.cholesky(linear.T @ linear).T  # the zooms times the shears
    if np.linalg.det(linear) < 0:
        upper[0] *= -1
    zooms = np.diag(upper)
    rigid = np.eye(4)
    rigid[:3] = np.column_stack([linear @ np.linalg.inv(upper), matrix[:3, 3]])
    return np.concatenate([rigid_parameters(rigid), zooms, (upper / zooms[:, None])[np.triu_indices(3, 1)]])


def _open(name: str, call: Call) -> list[ImageFile]:
    spend(_COST_OF_A_HEADER)
    file, number = split_volume_number(name)
    source = call.disk.source(call.disk.path(file))
    return open_volumes([f"{source},{number}" if number else source])


def _describe(name: str, file: ImageFile) -> dict[str, Any]:
    """Give the fields of SPM's struct for one volume."""
    image = file.image
    matrix = file.grid.affine @ FROM_ONE_BASED
    zooms = image.header.get_zooms()
    private = {
        "dat": struct({"dim": np.array(image.shape, float)}),
        "timing": struct({"tspace": float(zooms[3]) if len(zooms) > 3 else 0.0}),
        "mat": matrix,
        "space": file.space or "",
    }
    scaling = [
        getattr(image.dataobj, field, default)
        for field, default in (("slope", 1), ("inter", 0), ("offset", 0))
    ]
    return {
        "fname": split_volume_number(name)[0],
        "dim": np.array(file.grid.shape, float),
        "dt": [float(_TYPE_CODES.get(image.get_data_dtype().name, _TYPE_CODES["float64"])), 0.0],
        "pinfo": np.array(scaling, float)[:, None],
        "mat": matrix,
        "n": [float(file.volume_number or 1), 1.0],
        "descrip": image.header["descrip"].item().decode("latin-1") if hasattr(image.header, "keys") else "",
        "private": struct(private),
    }


@function("spm_vol", "spm_data_hdr_read")
def _spm_vol(names: Value, *, call: Call) -> Value:
    if isinstance(names, Struct):
        return names
    if isinstance(names, Cell):
        return cell((_spm_vol(item, call=call) for item in names.contents()), names.shape)
    volumes = (_describe(name, file) for name in filter(None, texts_of(names)) for file in _open(name, call))
    return structs(volumes, _VOLUME_FIELDS, COLUMN)


def matrix_of(name: str, call: Call) -> np.ndarray:
    """Return an image's matrix as SPM has it: from voxels counted from 1, to millimetres."""
    return _open(name, call)[0].grid.affine @ FROM_ONE_BASED


@function("spm_read_vols")
def _spm_read_vols(volumes: Value, *, call: Call) -> Any:
    if not isinstance(volumes, Struct) or not volumes.size:
        raise Misuse(f"it takes what spm_vol gives, and this is {described(volumes)}.")
    items = volumes.contents()
    files = [_open(f"{text_of(item['fname'])},{int(item['n'].flat[0])}", call)[0] for item in items]
    grid = files[0].grid
    if not all(file.grid.matches(grid) for file in files):
        raise Misuse("the images do not all lie on one grid.")
    require_size(int(np.prod(grid.shape)) * max(len(files), 3 * (call.output_count > 1)))
    values = np.stack([file.values(np.float64) for file in files], axis=-1)
    if call.output_count < 2:
        return values
    voxels = np.indices(grid.shape).reshape(3, -1, order="F") + 1.0
    matrix = numbers_of(items[0]["mat"])
    return values, matrix[:3, :3] @ voxels + matrix[:3, 3:]


@function("spm_global")
def _spm_global(volumes: Value, *, call: Call) -> Value:
    one_output = call._replace(output_count=1)
    globals_ = []
    for volume in elements_of(_spm_vol(volumes, call=call)):
        name = text_of(single_struct(volume)["fname"])
        globals_.append(spm_global(_spm_read_vols(volume, call=one_output), name))
    return np.array(globals_)[:, None]


@function("spm_write_vol")
def _spm_write_vol(volume: Value, values: Value, *, call: Call) -> Value:
    fields = single_struct(volume)
    path = call.disk.path(text_of(fields["fname"]))
    shape = tuple(flat_numbers(fields["dim"])[:3].astype(int))
    if "n" in fields and fields["n"].flat[0] != 1:
        raise Unsupported("it writes only 3D images. Join those with the batch step spm.util.cat.")
    if (*values.shape, 1)[:3] != shape or len(values.shape) > 3:
        raise Misuse(f"the values are {described(values)}, which is not the size in dim.")
    spend(10 * values.size / ELEMENTS_PER_OPERATION)
    numbers = numbers_of(values).reshape(shape)
    grid = Grid(shape, numbers_of(fields["mat"]) @ np.linalg.inv(FROM_ONE_BASED))
    image = make_image(numbers, grid, _space_of(fields), text_of(fields.get("descrip", np.zeros((0, 0)))))
    type_name = ALL_DATA_TYPES[int(fields["dt"].flat[0])] if "dt" in fields else "float64"
    # Whole numbers, such as labels, keep a scale factor of 1. Others get the one that loses least.
    is_whole = not (np.nan_to_num(numbers) % 1).any()
    stored = store_as(image, type_name, image if is_whole else None)
    if path.suffix == ".img":
        _write_pair(stored, path, call)
    else:
        call.disk.produce(path, lambda temporary: save_image(stored, temporary))
    return volume


def _space_of(fields: dict[str, Value]) -> str | None:
    """Return the space of the image that a struct came from, unless the script has changed its matrix."""
    private = single_struct(fields["private"]) if isinstance(fields.get("private"), Struct) else {}
    if "space" in private and np.array_equal(private["mat"], fields["mat"]):
        return text_of(private["space"]) or None
    return None


def _write_pair(image: nib.Nifti1Image, path: Path, call: Call) -> None:
    """Write an .img and its .hdr, each through the disk."""
    pair = nib.Nifti1Pair(image.dataobj, image.affine, image.header)
    pair.header.set_slope_inter(*image.header.get_slope_inter())
    streams = {"image": BytesIO(), "header": BytesIO()}
    pair.to_file_map(nib.Nifti1Pair.make_file_map(streams))
    call.disk.produce(path, lambda temporary: temporary.write_bytes(streams["image"].getvalue()))
    call.disk.produce(
        path.with_suffix(".hdr"), lambda temporary: temporary.write_bytes(streams["header"].getvalue())
    )
