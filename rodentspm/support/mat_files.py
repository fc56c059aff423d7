"""MAT files: versions 5 to 7.3 are read, and version 5 is written. See `mat_values` for the values."""

import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from rodentspm.support.errors import InputError
from rodentspm.support.files import atomic_write
from rodentspm.support.mat_values import Structs, cell, empty, is_cell

_HDF5_SIGNATURE, _HDF5_OFFSET = b"\x89HDF", 512
_MATRIX, _COMPRESSED = 14, 15  # kinds of element in version 5


class Opaque:
    """A value that only MATLAB can decode, such as a function handle or a string object."""


def read_mat(path: Path) -> dict[str, Any]:
    """The variables in a file."""
    try:
        with path.open("rb") as stream:
            if stream.read(_HDF5_OFFSET + 4)[_HDF5_OFFSET:] == _HDF5_SIGNATURE:
                return _read_hdf5(path)
            stream.seek(0)
            variables = io.loadmat(stream)
        return {name: _from_scipy(value) for name, value in variables.items() if not name.startswith("__")}
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the file.") from error
    except Exception as error:  # the readers raise errors of many types on a damaged file
        raise InputError(
            f"Cannot read {path} as a MAT file ({error}). Copy it again, or save it in MATLAB with -v7."
        ) from error


def unpacked_size(path: Path) -> int:
    """The bytes that a file's variables claim, found without unpacking them. 0 if it cannot be read."""
    try:
        with path.open("rb") as stream:
            start = stream.read(_HDF5_OFFSET + 4)
            if start[_HDF5_OFFSET:] == _HDF5_SIGNATURE:
                return _hdf5_size(path)
            tag, total = "<II" if start[126:128] == b"IM" else ">II", 0
            place = stream.seek(128)
            while len(first := stream.read(8)) == 8:
                kind, size = struct.unpack(tag, first)
                if kind == _COMPRESSED:
                    first = zlib.decompressobj().decompress(stream.read(min(size, 4096)), 8)
                total += struct.unpack(tag, first)[1] * (kind in (_MATRIX, _COMPRESSED))
                place = stream.seek(place + 8 + size)
            return total
    except (OSError, struct.error, zlib.error):
        return 0


def _hdf5_size(path: Path) -> int:
    import h5py

    sizes: list[int] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
    return sum(sizes)


def write_mat(path: Path, variables: dict[str, Any]) -> Path:
    """Write variables. Python's numbers and lists of them become MATLAB's doubles."""
    with atomic_write(path) as temporary, temporary.open("wb") as stream:
        io.savemat(stream, _to_scipy(variables), long_field_names=True)
    return path


def _from_scipy(value: Any) -> Any:
    if value is None:
        return empty()
    if sparse.issparse(value):
        return value
    if isinstance(value, io.matlab.MatlabOpaque | io.matlab.MatlabFunction):
        return Opaque()
    if value.dtype.names:
        names = value.dtype.names
        items = [{name: _from_scipy(item[name]) for name in names} for item in value.ravel(order="F")]
        return _structs(items, names, value.shape, getattr(value, "classname", None))
    if value.dtype == object:
        if value.size == 1 and value.flat[0] is None:  # how scipy gives a struct with no fields
            return {}
        return cell(map(_from_scipy, value.ravel(order="F")), value.shape)
    if value.dtype.kind == "U":
        return _text([str(line) for line in value.ravel()])
    # MATLAB stores a double that is a whole number in the smallest type that holds it.
    return value if value.dtype.kind == "c" else value.astype(float)


def _structs(items: list[dict[str, Any]], fields: Any, shape: tuple[int, ...], class_name: str | None) -> Any:
    if len(items) == 1 and not class_name:
        return items[0]
    return Structs(items, fields, column=shape[0] > 1, class_name=class_name)


def _text(lines: list[str]) -> Any:
    """One line as a str; the padded rows of a character matrix as a cell array."""
    return cell(line.rstrip() for line in lines) if len(lines) > 1 else "".join(lines)


def _to_scipy(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _to_scipy(field) for name, field in value.items()}
    if isinstance(value, Structs):
        fields = value.fields
        array = np.empty(len(value), [(name, object) for name in fields])
        for index, item in enumerate(value):
            for name in fields:
                array[name][index] = _to_scipy(item.get(name, empty()))
        array = array.reshape((len(value), 1) if value.column else (min(len(value), 1), len(value)))
        return io.matlab.MatlabObject(array, value.class_name) if value.class_name else array
    if is_cell(value):
        return cell(map(_to_scipy, value.ravel(order="F")), value.shape)
    if isinstance(value, Opaque):
        raise InputError("The MAT file holds an object that only MATLAB can save again. Remove it there.")
    if isinstance(value, str) or sparse.issparse(value) or np.iscomplexobj(value):
        return value
    return np.asarray(value, float)


def _read_hdf5(path: Path) -> dict[str, Any]:
    import h5py

    def convert(node: Any) -> Any:
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if node.attrs.get("MATLAB_object_decode", 2) != 2:
            return Opaque()
        if isinstance(node, h5py.Group):
            return sparse_matrix(node) if "MATLAB_sparse" in node.attrs else structs(node, kind)
        if node.attrs.get("MATLAB_empty"):
            shape = tuple(int(n) for n in node[()].ravel())
            blanks = {"char": "", "cell": np.empty(shape, object), "struct": Structs((), _field_order(node))}
            return blanks.get(kind, np.zeros(shape))
        values = node[()].T
        if kind == "char":
            return _text([row.astype("<u2").tobytes().decode("utf-16-le") for row in values])
        if kind == "cell":
            return cell((convert(file[ref]) for ref in values.ravel(order="F")), values.shape)
        return values["real"] + 1j * values["imag"] if values.dtype.names else values.astype(float)

    def structs(group: Any, kind: str) -> Any:
        names, class_name = _field_order(group) or list(group), None if kind == "struct" else kind
        # In an array of structs, each field is a table of references that has no class of its own.
        if names and "MATLAB_class" not in group[names[0]].attrs:
            tables = [group[name][()] for name in names]
            items = [
                {name: convert(file[ref]) for name, ref in zip(names, refs, strict=True)}
                for refs in zip(*(table.ravel() for table in tables), strict=True)
            ]
            return _structs(items, names, tables[0].T.shape, class_name)
        return _structs([{name: convert(group[name]) for name in names}], names, (1, 1), class_name)

    def sparse_matrix(group: Any) -> Any:
        starts = group["jc"][()].astype(int)
        values, rows = (group[name][()] if name in group else np.zeros(0) for name in ("data", "ir"))
        shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
        return sparse.csc_array((values.astype(float), rows.astype(int), starts), shape)

    with h5py.File(path, "r") as file:
        return {name: convert(node) for name, node in file.items() if not name.startswith("#")}


def _field_order(node: Any) -> list[str]:
    return [b"".join(name).decode() for name in node.attrs.get("MATLAB_fields", ())]
