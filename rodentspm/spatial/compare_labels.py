"""Comparing two masks or label images."""

import numpy as np
import pandas as pd
from scipy import ndimage

from rodentspm.images.grid import Grid
from rodentspm.images.header_scale import BrainSize, guess_species_and_scale
from rodentspm.images.reading import ImageFile, ImageLike, open_image
from rodentspm.spaces.label_images import distinct_ids, label_indices, read_labels
from rodentspm.spatial.inputs.scans import require_one_grid
from rodentspm.stats.overlap import agreement
from rodentspm.support.arguments import argument
from rodentspm.support.errors import quoted, require_between
from rodentspm.support.notices import log

_ALL_LABELS = "all"  # the label of the row that takes every label as one mask
_COARSEST_VOXEL = 0.7  # mm: no rodent image has larger voxels
_WHOLE_BRAIN_SIZES = (0.8, 1.1)  # in brain volumes: labels may leave some of a brain out, but add little

Box = tuple[slice, ...]


def compare_labels(image: ImageLike, reference: ImageLike, *, scale: float | None = None) -> pd.DataFrame:
    """Measure how well a mask or a label image agrees with a reference on the same grid.

    The measures are those of Schubert et al. (2016, section 2.3.3).

    Parameters
    ----------
    image
        The mask or label image to judge, as a path or a nibabel image.
    reference
        The mask or label image that is taken as true. Two masks are compared whatever value marks each.
    scale
        Header units to a true millimetre. It is detected only if the reference is a whole brain.

    Returns
    -------
    pandas.DataFrame
        A row for each `label` and, if there are several, a row "all" for all of them as one mask. The columns
        are `dice`; `average_surface_distance_mm` and `hausdorff_distance_mm`, between the centres of surface
        voxels; `false_positive` and `false_negative`, as shares of the reference's volume; and `volume_mm3`
        and `reference_mm3`.

    Examples
    --------
    Two cubes of 4 voxels a side, which lie one voxel of 0.1 mm apart:

    >>> import nibabel as nib
    >>> import numpy as np
    >>> import rodentspm
    >>> cube = np.zeros((8, 8, 8), np.uint8)
    >>> cube[2:6, 2:6, 2:6] = 1
    >>> affine = np.diag([0.1, 0.1, 0.1, 1])
    >>> moved = nib.Nifti1Image(np.roll(cube, 1, axis=0), affine)
    >>> table = rodentspm.compare_labels(moved, nib.Nifti1Image(cube, affine))
    >>> table[["label", "dice", "hausdorff_distance_mm"]].round(2)
       label  dice  hausdorff_distance_mm
    0      1  0.75                    0.1
    """
    image_file = open_image(image)
    reference_file = open_image(reference)
    require_one_grid([image_file, reference_file], "Reslice one to the other by nearest neighbour.")
    labels = read_labels(image_file).data
    reference_labels = read_labels(reference_file).data
    if scale is None:
        scale = _detect_scale(reference_file, reference_labels)
    require_between(argument("scale"), scale, 0)
    grid = reference_file.grid.scaled(1 / scale)

    ids = distinct_ids(labels)  # sorted, with the background's 0 first
    reference_ids = distinct_ids(reference_labels)
    if len(ids) == len(reference_ids) == 2:  # two masks, whatever value marks them
        labels = np.where(labels, reference_ids[1], 0)
        ids = reference_ids
    unmatched_ids = np.setxor1d(ids, reference_ids)
    if unmatched_ids.size:
        log.warning("These labels are in only one of the two: %s.", quoted(unmatched_ids))

    rows = _score_each_label(labels, reference_labels, np.union1d(ids, reference_ids), grid)
    if len(rows) > 1:
        rows.append(_score_masks(_ALL_LABELS, labels > 0, reference_labels > 0, grid))
    return pd.DataFrame(rows)


def _detect_scale(file: ImageFile, labels: np.ndarray) -> float:
    """Find the header scale at which the labels fill a rodent's brain, or else return 1."""
    size = BrainSize(file.label, np.count_nonzero(labels) * file.grid.voxel_volume, _WHOLE_BRAIN_SIZES)
    _, scale = guess_species_and_scale([size], None)
    voxel_size = file.grid.spacing / scale
    if voxel_size > _COARSEST_VOXEL:
        log.warning(
            "Distances take the header's voxels of %.3g as true mm. If they are scaled, give %s.",
            voxel_size,
            argument("scale"),
        )
    return scale


def _score_each_label(
    labels: np.ndarray, reference_labels: np.ndarray, ids: np.ndarray, grid: Grid
) -> list[dict[str, object]]:
    """Make a row of scores for each of the sorted `ids` after the background's.

    Each label is compared only within the box around it, which is much quicker than over the whole grid.
    """
    numbers = label_indices(labels, ids)
    reference_numbers = label_indices(reference_labels, ids)
    boxes = ndimage.find_objects(numbers, len(ids) - 1)
    reference_boxes = ndimage.find_objects(reference_numbers, len(ids) - 1)
    rows = []
    for number, label in enumerate(ids[1:].tolist(), 1):
        box = _enclosing_box(boxes[number - 1], reference_boxes[number - 1])
        rows.append(_score_masks(label, numbers[box] == number, reference_numbers[box] == number, grid))
    return rows


def _enclosing_box(*boxes: Box | None) -> Box:
    """Return the smallest box that holds all of `boxes`, where None stands for a label that is absent."""
    present = [box for box in boxes if box]
    enclosing = []
    for sides in zip(*present, strict=True):
        enclosing.append(slice(min(side.start for side in sides), max(side.stop for side in sides)))
    return tuple(enclosing)


def _score_masks(label: object, mask: np.ndarray, reference: np.ndarray, grid: Grid) -> dict[str, object]:
    """Make the table's row for one label, from its masks in the image and in the reference."""
    return {
        "label": label,
        **agreement(mask, reference, grid.affine),
        "volume_mm3": mask.sum() * grid.voxel_volume,
        "reference_mm3": reference.sum() * grid.voxel_volume,
    }
