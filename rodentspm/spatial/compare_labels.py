"""Comparing two masks or label images."""

import numpy as np
import pandas as pd
from scipy import ndimage

from rodentspm.images.header_scale import BrainSize, guess_species_and_scale
from rodentspm.images.reading import ImageLike, open_image
from rodentspm.spaces.label_images import ids_in, numbered, read_labels
from rodentspm.spatial.inputs.scans import require_one_grid
from rodentspm.stats.overlap import agreement
from rodentspm.support.errors import quoted, require_between
from rodentspm.support.notices import log

ALL = "all"
_COARSEST = 0.7  # mm: no rodent image has larger voxels


def compare_labels(image: ImageLike, reference: ImageLike, *, scale: float | None = None) -> pd.DataFrame:
    """How a mask or a label image agrees with a reference on the same grid (Schubert et al. 2016, 2.3.3).

    There is a row for each `label` and, if there are several, one for "all" of them as one mask. The columns
    are `dice`; `average_surface_distance_mm` and `hausdorff_distance_mm`, between the centres of surface
    voxels; `false_positive` and `false_negative`, as shares of the reference's volume; and `volume_mm3` and
    `reference_mm3`. `scale` is as for `normalise`, and is detected only if the reference is a whole brain.
    """
    files = [open_image(image), open_image(reference)]
    require_one_grid(files, "Reslice one to the other by nearest neighbour.")
    found, wanted = (read_labels(file).data for file in files)
    grid = files[1].grid
    if scale is None:
        scale = guess_species_and_scale(
            [BrainSize(files[1].label, np.count_nonzero(wanted) * grid.voxel_volume, (0.8, 1.1))], None
        )[1]
        if grid.spacing / scale > _COARSEST:
            log.warning(
                "Distances take the header's voxels of %.3g as true mm. If they are scaled, give --scale.",
                grid.spacing / scale,
            )
    require_between("--scale", scale, 0)
    grid, ids = grid.scaled(1 / scale), [ids_in(one) for one in (found, wanted)]
    if len(ids[0]) == len(ids[1]) == 2:  # two masks, whatever value marks them
        found, ids[0] = np.where(found, ids[1][1], 0), ids[1]
    if (lone := np.setxor1d(ids[0], ids[1])).size:
        log.warning("These labels are in only one of the two: %s.", quoted(lone))
    every = np.union1d(*ids)
    numbers = [numbered(one, every) for one in (found, wanted)]
    boxes, rows = [ndimage.find_objects(one, len(every) - 1) for one in numbers], []

    def row(label: object, ours: np.ndarray, theirs: np.ndarray) -> dict[str, object]:
        volumes = {
            "volume_mm3": ours.sum() * grid.voxel_volume,
            "reference_mm3": theirs.sum() * grid.voxel_volume,
        }
        return {"label": label, **agreement(ours, theirs, grid.affine), **volumes}

    for number, (label, *pair) in enumerate(zip(every[1:].tolist(), *boxes, strict=True), 1):
        box = tuple(
            slice(min(side.start for side in sides), max(side.stop for side in sides))
            for sides in zip(*filter(None, pair), strict=True)
        )
        rows.append(row(label, numbers[0][box] == number, numbers[1][box] == number))
    return pd.DataFrame(rows + ([row(ALL, found > 0, wanted > 0)] if len(rows) > 1 else []))
