"""Reading a label image exactly, and measuring its labels."""

from collections.abc import Iterable

import numpy as np

from rodentspm.images.grid import bounding_box, transform_points
from rodentspm.images.reading import ImageFile
from rodentspm.images.volume import Volume
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log

_EXACT_IN_FLOAT32 = 2**24  # every whole number up to this is exact in float32
_EXACT_IN_FLOAT64 = 2**53  # and up to this in float64
_WHOLE_NUMBER_TOLERANCE = 0.01  # a scale factor in the header leaves whole numbers slightly off
_RIM = 2  # empty voxels that are kept around cropped labels


def distinct_ids(labels: np.ndarray) -> np.ndarray:
    """List the values that occur in a label image, in order, and always with 0."""
    flat = labels.ravel()
    # Sorting only the values that differ from the one before is much quicker than sorting all.
    changes = flat[1:][flat[1:] != flat[:-1]]
    return np.union1d(changes, np.array([0, flat[0]], flat.dtype))


def label_indices(labels: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Replace each label by its index among the sorted `ids`, in the smallest type that holds it."""
    indices = np.empty(labels.shape, np.min_scalar_type(len(ids)))
    for plane_number, plane in enumerate(labels):  # by planes, to bound the memory
        indices[plane_number] = np.searchsorted(ids, plane)
    return indices


def read_labels(file: ImageFile, known: Iterable[int] = ()) -> Volume:
    """Read a label image as whole numbers of 0 or more, on its grid in header units.

    Ids that were rounded by being stored as float32 are restored from the `known` ids of a lookup table.
    """
    values = file.values(None)
    if values.dtype.kind == "f":
        values = np.nan_to_num(values, posinf=0.5, neginf=0.5)  # so that infinities are refused below
    stored_ids = distinct_ids(values.astype(np.uint8) if values.dtype == bool else values)
    _require_labels(stored_ids, file.label)
    ids = np.rint(stored_ids.astype(float)).astype(np.int64)
    is_float32 = file.image.get_data_dtype().newbyteorder("=") == np.float32
    if is_float32 and ids[-1] > _EXACT_IN_FLOAT32:
        ids = _restore_rounded_ids(ids, np.fromiter(known, np.int64), file.label)
    dtype = np.int64 if ids.max() >= 2**32 else np.min_scalar_type(ids.max())
    return Volume(ids.astype(dtype)[label_indices(values, stored_ids)], file.grid)


def _require_labels(values: np.ndarray, label: str) -> None:
    """Refuse an image whose distinct `values` are not whole numbers of 0 or more, or are only 0."""
    is_fraction = np.abs(values - np.rint(values)) > _WHOLE_NUMBER_TOLERANCE
    invalid = values[is_fraction | (values < 0) | (values > _EXACT_IN_FLOAT64)]
    if invalid.size:
        raise InputError(
            f"{label} holds labels that are not whole numbers of 0 or more: "
            f"{quoted(f'{value:.6g}' for value in invalid)}. Was it interpolated, or is it a scan? Give the "
            "label image, resampled by nearest neighbour only."
        )
    if len(values) < 2:
        raise InputError(f"{label} holds no labels: it is 0 everywhere. Check that it is the right file.")


def _restore_rounded_ids(ids: np.ndarray, known: np.ndarray, label: str) -> np.ndarray:
    """Replace each large id, in place, by the `known` id that float32 rounds to it, if there is one."""
    log.warning("%s is stored as float32, which rounds ids above %d.", label, _EXACT_IN_FLOAT32)
    for index in np.flatnonzero(ids > _EXACT_IN_FLOAT32):
        originals = known[known.astype(np.float32) == np.float32(ids[index])]
        if originals.size > 1:
            raise InputError(
                f"In {label}, float32 has made one value of the ids {quoted(originals)}. Give a copy that is "
                "stored as integers."
            )
        if originals.size:
            ids[index] = originals[0]
    return ids


def cropped_to_labels(labels: Volume) -> Volume:
    """Crop a label image to its labelled voxels, with a rim of two voxels."""
    first, last = bounding_box(labels.data > 0)
    return labels.cropped(first - _RIM, last + _RIM)


def sizes_and_centres(labels: Volume, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Measure each of the sorted `ids`, which must include all that occur in the label image.

    Returns the numbers of voxels (N,), and the centres (N, 3) in mm. An id with no voxels has NaN as centre.
    """
    id_count = len(ids)
    rows, columns = np.indices(labels.data.shape[1:], float).reshape(2, -1)
    sizes = np.zeros(id_count)
    index_sums = np.zeros((3, id_count))
    for plane_number, plane in enumerate(labels.data):  # by planes, to bound the memory
        indices = np.searchsorted(ids, plane.ravel())
        counts = np.bincount(indices, minlength=id_count)
        sizes += counts
        index_sums[0] += plane_number * counts
        index_sums[1] += np.bincount(indices, rows, id_count)
        index_sums[2] += np.bincount(indices, columns, id_count)
    with np.errstate(invalid="ignore"):
        centres = transform_points(labels.grid.affine, (index_sums / sizes).T)
    return sizes.astype(np.int64), centres
