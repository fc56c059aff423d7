"""Reading a label image exactly, and measuring its labels."""

from collections.abc import Iterable

import numpy as np

from rodentspm.images.grid import bounding_box, transform_points
from rodentspm.images.reading import ImageFile
from rodentspm.images.volume import Volume
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log

_EXACT_IN_FLOAT32 = 2**24


def ids_in(labels: np.ndarray) -> np.ndarray:
    """The values that occur, 0 too, in order. Sorting only the changes is much quicker than sorting all."""
    flat = labels.ravel()
    return np.union1d(flat[1:][flat[1:] != flat[:-1]], np.array([0, flat[0]], flat.dtype))


def numbered(labels: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Each voxel's place among the sorted `ids`, in a small type. By planes, to bound the memory."""
    numbers = np.empty(labels.shape, np.min_scalar_type(len(ids)))
    for index, plane in enumerate(labels):
        numbers[index] = np.searchsorted(ids, plane)
    return numbers


def read_labels(file: ImageFile, known: Iterable[int] = ()) -> Volume:
    """The labels as unsigned integers, in header units.

    Ids that float32 has rounded are restored from the `known`.
    """
    values = file.values(None)
    values = np.nan_to_num(values, posinf=0.5, neginf=0.5) if values.dtype.kind == "f" else values
    found = ids_in(values.astype(np.uint8) if values.dtype == bool else values)
    # A scale factor in the header leaves whole numbers slightly off.
    if (odd := found[(np.abs(found - np.rint(found)) > 0.01) | (found < 0) | (found > 2**53)]).size:
        raise InputError(
            f"{file.label} holds labels that are not whole numbers of 0 or more: "
            f"{quoted(f'{one:.6g}' for one in odd)}. Was it interpolated, or is it a scan? Give the label "
            "image, resampled by nearest neighbour only."
        )
    if len(found) < 2:
        raise InputError(
            f"{file.label} holds no labels: it is 0 everywhere. Check that it is the right file."
        )
    ids = np.rint(found.astype(float)).astype(np.int64)
    if file.image.get_data_dtype().newbyteorder("=") == np.float32 and ids[-1] > _EXACT_IN_FLOAT32:
        ids = _restored(ids, np.fromiter(known, np.int64), file.label)
    kind = np.int64 if ids.max() >= 2**32 else np.min_scalar_type(ids.max())
    return Volume(ids.astype(kind)[numbered(values, found)], file.grid)


def _restored(ids: np.ndarray, known: np.ndarray, label: str) -> np.ndarray:
    log.warning("%s is stored as float32, which rounds ids above %d.", label, _EXACT_IN_FLOAT32)
    for index in np.flatnonzero(ids > _EXACT_IN_FLOAT32):
        same = known[known.astype(np.float32) == np.float32(ids[index])]
        if same.size > 1:
            raise InputError(
                f"In {label}, float32 has made one value of the ids {quoted(same)}. Give a copy that is "
                "stored as integers."
            )
        ids[index] = same[0] if same.size else ids[index]
    return ids


def cropped_to_labels(labels: Volume) -> Volume:
    """The labelled part, with a rim of two voxels."""
    first, last = bounding_box(labels.data > 0)
    return labels.cropped(first - 2, last + 2)


def sizes_and_centres(labels: Volume, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the sorted `ids`, which hold all that occur: voxels (N,), and centres (N, 3) in mm or NaN."""
    sums, (_, rows, columns) = np.zeros((4, len(ids))), labels.data.shape
    places = np.indices((rows, columns), float).reshape(2, -1)
    for index, plane in enumerate(labels.data):
        numbers = np.searchsorted(ids, plane.ravel())
        counts = np.bincount(numbers, minlength=len(ids))
        sums += [counts, index * counts, *(np.bincount(numbers, along, len(ids)) for along in places)]
    with np.errstate(invalid="ignore"):
        return sums[0].astype(np.int64), transform_points(labels.grid.affine, (sums[1:] / sums[0]).T)
