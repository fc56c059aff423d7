"""The variables of MAT files as a script's values, with their classes kept: a logical index is no number."""

from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from rodentspm.batch.matlab.budget import require_size, spend
from rodentspm.batch.matlab.disk import SAVED_BY_A_SCRIPT
from rodentspm.batch.matlab.errors import Unsupported
from rodentspm.batch.matlab.values import (
    Cell,
    Handle,
    Strings,
    Struct,
    Value,
    as_value,
    cell,
    class_of,
    empty,
    is_char,
    objects,
    rows_of,
    structs,
    text_of,
)
from rodentspm.support import mat_values
from rodentspm.support.mat_files import read_mat, unpacked_size
from rodentspm.support.text import require_small

_HEADER_TEXT_BYTES = 116  # at the start of a MAT file, for any description


def read_variables(content: bytes, path: Path) -> dict[str, Value]:
    """Read the variables from the bytes of the MAT file at `path`."""
    require_small(unpacked_size(BytesIO(content)), path, "batch or a script's data")
    stored = read_mat(path, content=content, keep_classes=True)
    return {name: _from_stored(value) for name, value in stored.items()}


def _from_stored(value: Any) -> Value:
    spend(0.2)
    if isinstance(value, dict):
        value = mat_values.Structs([value])
    if isinstance(value, mat_values.Structs):
        items = ({name: _from_stored(field) for name, field in item.items()} for item in value)
        return structs(items, value.fields, value.shape, value.class_name or "struct")
    if mat_values.is_cell(value):
        return cell(map(_from_stored, mat_values.elements(value)), value.shape)
    if sparse.issparse(value):
        require_size(np.prod(value.shape))
        return value.toarray()
    if isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype.kind != "c"):
        return as_value(value)
    return Handle("a value that only MATLAB can read", _refuse_call)


def _refuse_call(arguments: list[Value], output_count: int) -> list[Value]:
    raise Unsupported("this value from a MAT file can be read only by MATLAB.")


def saved_variables(variables: dict[str, Value]) -> bytes:
    """Return the bytes of a MAT file with these variables. The same values give the same bytes."""
    stream = BytesIO()
    io.savemat(stream, {name: _to_scipy(value) for name, value in variables.items()}, long_field_names=True)
    return SAVED_BY_A_SCRIPT.ljust(_HEADER_TEXT_BYTES) + stream.getvalue()[_HEADER_TEXT_BYTES:]


def _to_scipy(value: Value) -> Any:
    spend(5 + value.size / 100)
    if is_char(value):
        return np.array(rows_of(value)) if len(value) > 1 else "".join(rows_of(value))
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, Strings):
        return text_of(value) if value.size == 1 else value.items
    if isinstance(value, Cell):
        return objects(map(_to_scipy, value.contents()), value.shape)
    if not isinstance(value, Struct):
        raise Unsupported(f"a {class_of(value)} cannot be saved. Name the variables to save.")
    if not value.fields:
        return {}
    records = np.empty(value.size, [(name, object) for name in value.fields])
    for index, item in enumerate(value.contents()):
        for name in value.fields:
            records[name][index] = _to_scipy(item[name] if name in item else empty())
    records = records.reshape(value.shape, order="F")
    class_name = "cfg_dep" if "src_exbranch" in value.fields else value.class_name
    return records if class_name == "struct" else io.matlab.MatlabObject(records, class_name)
