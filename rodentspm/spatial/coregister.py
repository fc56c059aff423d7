"""Bringing scans of one animal into register."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rodentspm.images.grid import Grid, scaling, transform_points
from rodentspm.images.header_scale import infer_scale
from rodentspm.images.metadata import attach_metadata
from rodentspm.images.reading import ImageFile, ImageLike, open_image, open_volumes
from rodentspm.images.resampling import blur_to, resample
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.brain import prepare_brain
from rodentspm.registration.coregister import COSTS, coregister_brains
from rodentspm.registration.pose import rotation_degrees
from rodentspm.spatial.inputs.name_clashes import origin_of, require_same_origin
from rodentspm.spatial.inputs.scans import output_names
from rodentspm.support.errors import InputError, require_choice
from rodentspm.support.files import PathLike, paths_among, protect_inputs, write_text
from rodentspm.support.notices import log

_OTHER_SCALE = 4.0  # a ratio of sizes that no two scans of one animal have


@dataclass(frozen=True, eq=False)
class Coregistered:
    """The `matrix` (4, 4) from the source's header coordinates to the reference's, and the
    resliced files' `paths`.
    """

    matrix: np.ndarray
    paths: list[Path]


def find_move(
    source: ImageFile, reference: ImageFile, cost: str = "nmi", *, rescale: bool = False
) -> np.ndarray:
    """The rigid matrix from the source's header coordinates to the reference's.

    If their header scales differ, `rescale` lets the matrix change the scale too.
    """
    fixed = prepare_brain(reference.volume(), reference.label)
    moving = prepare_brain(source.volume(), source.label)
    zoom = 1.0
    if not 1 / _OTHER_SCALE < moving.size / fixed.size < _OTHER_SCALE:
        theirs, ours = (infer_scale(file, None, None, None)[1] for file in (reference, source))
        if ours != theirs and not rescale:
            raise InputError(
                f"{source.label} has a header scale of x{ours:g}, and {reference.label} of x{theirs:g}. "
                "Give them one scale first, with spm.util.reorient."
            )
        zoom = theirs / ours
        log.warning(
            "%s is taken to have a header scale of x%g, and %s of x%g.",
            source.label,
            ours,
            reference.label,
            theirs,
        )
        moving = prepare_brain(source.volume(1 / zoom), source.label)
    found = coregister_brains(moving, fixed, (source.label, reference.label), cost)
    centre = fixed.moments[0]
    log.info(
        "%s lies %.3g header units and %.1f degrees from %s (normalised mutual information %.2f).",
        *(source.label, np.linalg.norm(transform_points(found.matrix, centre) - centre)),
        *(rotation_degrees(found.matrix), reference.label, found.information),
    )
    return np.linalg.inv(found.matrix) @ scaling(zoom)


def coregister(
    reference: ImageLike,
    source: ImageLike,
    *,
    out: PathLike,
    others: Sequence[PathLike] = (),
    cost: str = "nmi",
    overwrite: bool = False,
) -> Coregistered:
    """Register one scan rigidly to another of the same animal, and write it on that one's grid as rNAME.nii.

    The pose is searched for, so the headers need not overlap, nor have one scale. No input is changed.

    Parameters
    ----------
    reference, source
        3D scans of any two contrasts.
    out
        The folder to write to. NAME_matrix.txt there holds the matrix.
    others
        Images, 3D or 4D, that are stored with the source's header and follow it.
    cost
        "nmi" (normalised mutual information), "mi", "ecc" (entropy correlation) or, for one contrast, "ncc".
    overwrite
        Replace the files of another scan of the same name in `out`.
    """
    require_choice("--cost", cost, COSTS)
    fixed = open_image(reference)
    groups = [[open_image(source)], *(open_volumes([other]) for other in others)]
    names = output_names(
        [replace(group[0], volume_number=None) if len(group) > 1 else group[0] for group in groups]
    )
    paths = [Path(out, f"r{name}.nii") for name in names]
    protect_inputs(paths_among([fixed.path, *(group[0].path for group in groups)]), paths)
    if not overwrite:
        require_same_origin(zip((group[0] for group in groups), paths, strict=True))
    matrix = find_move(groups[0][0], fixed, cost, rescale=True)
    for group, path in zip(groups, paths, strict=True):
        moved = (Volume(file.values(), Grid(file.grid.shape, matrix @ file.grid.affine)) for file in group)
        values = np.stack(
            [resample(blur_to(volume, fixed.grid.spacing), fixed.grid, fill=np.nan).data for volume in moved],
            axis=-1,
        )
        if np.isnan(values).all():
            raise InputError(
                f"{group[0].label} does not overlap {fixed.label} once moved. It must have the source's "
                "header."
            )
        image = make_image(
            values if len(group) > 1 else values[..., 0], fixed.grid, fixed.space, "Coregistered"
        )
        attach_metadata(image, origin=origin_of(group[0]))
        save_image(image, path)
    write_text(
        Path(out, f"{names[0]}_matrix.txt"),
        "".join(" ".join(map(repr, row)) + "\n" for row in matrix.tolist()),
    )
    return Coregistered(matrix, paths)
