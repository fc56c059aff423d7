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
from rodentspm.spatial.prefixes import OtherPrefix
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, require_choice
from rodentspm.support.files import PathLike, paths_among, protect_inputs, write_text
from rodentspm.support.notices import log

# No two scans of one animal differ this much in length, unless their header scales differ.
_MOST_SIZE_RATIO = 4.0


@dataclass(frozen=True, eq=False)
class Coregistered:
    """The result of registering one scan rigidly to another.

    Attributes
    ----------
    matrix
        The matrix (4, 4) from the source's header coordinates to the reference's.
    paths
        The resliced files: first the source, then the other images in the order given.
    """

    matrix: np.ndarray
    paths: list[Path]

    def __repr__(self) -> str:
        return f"<Coregistered {', '.join(map(str, self.paths))}>"


def find_rigid_matrix(
    source: ImageFile, reference: ImageFile, cost: str = "nmi", *, rescale: bool = False
) -> np.ndarray:
    """Find the rigid matrix (4, 4) from the source's header coordinates to the reference's.

    Two scans with different header scales are refused, unless `rescale` lets the matrix change the scale too.
    """
    fixed = prepare_brain(reference.volume(), reference.label)
    moving = prepare_brain(source.volume(), source.label)
    zoom = 1.0
    if not 1 / _MOST_SIZE_RATIO < moving.size / fixed.size < _MOST_SIZE_RATIO:
        zoom = _scale_ratio(source, reference, rescale)
        moving = prepare_brain(source.volume(1 / zoom), source.label)
    fit = coregister_brains(moving, fixed, (source.label, reference.label), cost)
    centre = fixed.moments[0]
    log.info(
        "%s lies %.3g header units and %.1f degrees from %s (normalised mutual information %.2f).",
        source.label,
        np.linalg.norm(transform_points(fit.matrix, centre) - centre),
        rotation_degrees(fit.matrix),
        reference.label,
        fit.information,
    )
    return np.linalg.inv(fit.matrix) @ scaling(zoom)


def _scale_ratio(source: ImageFile, reference: ImageFile, rescale: bool) -> float:
    """Detect both header scales, and return the reference's over the source's."""
    _, reference_scale, _ = infer_scale(reference, None, None, None)
    _, source_scale, _ = infer_scale(source, None, None, None)
    if source_scale != reference_scale and not rescale:
        raise InputError(
            f"{source.label} has a header scale of x{source_scale:g}, and {reference.label} of "
            f"x{reference_scale:g}. Give them one scale first, with spm.util.reorient."
        )
    log.warning(
        "%s is taken to have a header scale of x%g, and %s of x%g.",
        source.label,
        source_scale,
        reference.label,
        reference_scale,
    )
    return reference_scale / source_scale


def coregister(
    reference: ImageLike,
    source: ImageLike,
    *,
    out: PathLike,
    others: Sequence[PathLike] = (),
    cost: str = "nmi",
    overwrite: bool = False,
) -> Coregistered:
    """Register a scan rigidly to a reference scan of the same animal, and reslice it as rNAME.nii.

    The pose is searched for, so the headers need not overlap, nor have one scale. No input is changed. The
    costs are mutual information (Collignon et al. 1995), its normalised form (Studholme et al. 1999) and the
    entropy correlation coefficient (Maes et al. 1997).

    Parameters
    ----------
    reference
        The 3D scan that stays where it is. The results lie on its grid.
    source
        The 3D scan that moves. It may have another contrast than the reference.
    out
        The folder to write to. NAME_matrix.txt there holds the matrix.
    others
        Images, 3D or 4D, that are stored with the source's header and follow the source.
    cost
        "nmi" (normalised mutual information), "mi", "ecc" (entropy correlation) or, for one contrast, "ncc".
    overwrite
        Replace the files of another scan of the same name in `out`.

    Returns
    -------
    Coregistered
        The matrix, and the paths of the resliced images.

    Examples
    --------
    A copy of a scan, whose header puts it 2 mm to the right, is moved back:

    >>> import nibabel as nib
    >>> import rodentspm
    >>> from rodentspm.simulation.mice import MouseSimulator
    >>> scan = MouseSimulator(seed=0, voxel_size=0.4).scan().image
    >>> shifted = scan.affine.copy()
    >>> shifted[0, 3] += 2
    >>> nib.save(nib.Nifti1Image(scan.dataobj, shifted), "shifted.nii")
    >>> result = rodentspm.coregister(scan, "shifted.nii", out="coregistered")
    >>> result.paths[0].name, round(float(result.matrix[0, 3]))
    ('rshifted.nii', -2)
    """
    require_choice(argument("cost"), cost, COSTS)
    reference_file = open_image(reference)
    source_file = open_image(source)
    # Each image that moves is a list of its 3D volumes.
    moving_images = [[source_file], *(open_volumes([other]) for other in others)]
    first_volumes = [volumes[0] for volumes in moving_images]
    names = output_names([_whole_image(volumes) for volumes in moving_images])
    paths = [OtherPrefix.COREGISTERED.path(Path(out), name) for name in names]
    protect_inputs(paths_among(file.path for file in [reference_file, *first_volumes]), paths)
    if not overwrite:
        require_same_origin(zip(first_volumes, paths, strict=True))

    matrix = find_rigid_matrix(source_file, reference_file, cost, rescale=True)
    for volumes, path in zip(moving_images, paths, strict=True):
        _save_resliced(volumes, matrix, reference_file, path)
    lines = [" ".join(map(repr, row)) + "\n" for row in matrix.tolist()]
    write_text(Path(out, f"{names[0]}_matrix.txt"), "".join(lines))
    return Coregistered(matrix, paths)


def _whole_image(volumes: list[ImageFile]) -> ImageFile:
    """Return the file after which an image's output is named. A 4D image's name has no volume number."""
    return replace(volumes[0], volume_number=None) if len(volumes) > 1 else volumes[0]


def _save_resliced(volumes: list[ImageFile], matrix: np.ndarray, reference: ImageFile, path: Path) -> None:
    """Move an image's volumes by `matrix`, and save them on the reference's grid with NaN beyond them."""

    def reslice(file: ImageFile) -> np.ndarray:
        moved = Volume(file.values(), Grid(file.grid.shape, matrix @ file.grid.affine))
        return resample(blur_to(moved, reference.grid.spacing), reference.grid, fill=np.nan).data

    values = np.stack([reslice(file) for file in volumes], axis=-1)
    if np.isnan(values).all():
        raise InputError(
            f"{volumes[0].label} does not overlap {reference.label} once moved. It must have the source's "
            "header."
        )
    if len(volumes) == 1:
        values = values[..., 0]
    image = make_image(values, reference.grid, reference.space, "Coregistered")
    attach_metadata(image, origin=origin_of(volumes[0]))
    save_image(image, path)
