"""Denoising, and diffusion tensor maps, through dipy."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.metadata import attach_metadata
from rodentspm.images.naming import stem_of
from rodentspm.images.reading import ImageFile, ImageLike, open_image, open_volumes
from rodentspm.images.resampling import resample
from rodentspm.images.writing import make_image, save_image
from rodentspm.spatial.inputs.name_clashes import origin_of, require_same_origin
from rodentspm.spatial.inputs.scans import output_names
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike, paths_among, protect_inputs
from rodentspm.support.text import read_text

MAPS = ("fa", "md", "ad", "rd", "b0", "colour")
_UNWEIGHTED = 50  # s/mm2
_FEWEST_DIRECTIONS = 6


def denoise(images: PathLike | Iterable[PathLike], *, out: PathLike, overwrite: bool = False) -> list[Path]:
    """Write each 3D or 4D image as dNAME.nii, after non-local means for Rician noise (Coupé et al. 2008).

    `overwrite` replaces the file of another scan of the same name.
    """
    sources = paths_among([images]) or list(map(Path, images))  # type: ignore[arg-type]
    groups = [open_volumes([source]) for source in sources]
    firsts = [files[0] for files in groups]
    paths = [Path(out, f"d{name}.nii") for name in output_names(firsts, [stem_of(one) for one in sources])]
    protect_inputs(sources, paths)
    if not overwrite:
        require_same_origin(zip(firsts, paths, strict=True))
    for files, path in zip(groups, paths, strict=True):
        values = _denoised(_stack(files))
        image = make_image(
            values if len(files) > 1 else values[..., 0], files[0].grid, files[0].space, "Denoised"
        )
        attach_metadata(image, origin=origin_of(files[0]))
        save_image(image, path)
    return paths


def fit_tensors(
    image: PathLike,
    *,
    out: PathLike,
    bval: PathLike | None = None,
    bvec: PathLike | None = None,
    mask: ImageLike | None = None,
    denoise: bool = False,
    overwrite: bool = False,
) -> dict[str, Path]:
    """Fit a diffusion tensor in each voxel by weighted least squares (Basser et al. 1994), and write its
    maps.

    Parameters
    ----------
    image
        A 4D diffusion scan.
    out
        The folder for fa_NAME.nii, md_, ad_ and rd_ (mm2/s), b0_ (the mean unweighted image) and colour_
        (FA times the main direction's parts along x, y and z).
    bval, bvec
        Text files in FSL's form, in s/mm2. By default NAME.bval and NAME.bvec beside the scan.
    mask
        Where to fit. By default, where the unweighted image has signal. Elsewhere the maps are NaN.
    denoise
        Apply non-local means first.
    overwrite
        Replace the maps of another scan of the same name in `out`.

    Returns
    -------
    The paths, by "fa", "md", "ad", "rd", "b0" and "colour".
    """
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    files = open_volumes([image])
    grid, stem = files[0].grid, stem_of(image)
    if not overwrite:
        require_same_origin([(files[0], Path(out, f"fa_{stem}.nii"))])
    b_values, vectors = _read_gradients(
        Path(bval or Path(image).with_name(f"{stem}.bval")),
        Path(bvec or Path(image).with_name(f"{stem}.bvec")),
        files,
    )
    values, unweighted = _stack(files), b_values <= max(_UNWEIGHTED, 0.1 * b_values.max())
    values = _denoised(values) if denoise else values
    b0 = values[..., unweighted].mean(axis=-1)
    inside = (
        find_foreground(b0, files[0].label).mask
        if mask is None
        else resample(open_image(mask).volume(), grid, "nearest").data > 0
    )
    if not inside.any():
        raise InputError(f"The mask covers nothing of {image}. It must be stored with that scan's header.")
    table = gradient_table(b_values, bvecs=vectors, b0_threshold=b_values[unweighted].max())
    fit = TensorModel(table).fit(values, mask=inside)
    # FSL's vectors run along the voxel axes, the first reversed where those are right-handed.
    axes = grid.affine[:3, :3] / grid.voxel_size * (-np.sign(np.linalg.det(grid.affine)), 1, 1)
    colour = np.abs(fit.evecs[..., 0] @ axes.T) * fit.fa[..., None]
    maps = {name: np.where(inside, getattr(fit, name), np.nan) for name in MAPS[:4]} | {
        "b0": b0,
        "colour": colour,
    }
    paths = {}
    for name, one in maps.items():
        written = make_image(one.astype(np.float32), grid, description=name)
        if name in MAPS[:4]:
            attach_metadata(written, quantitative=True, origin=origin_of(files[0]))
        paths[name] = save_image(written, Path(out, f"{name}_{stem}.nii"))
    return paths


def _stack(files: list[ImageFile]) -> np.ndarray:
    return np.nan_to_num(np.stack([file.values() for file in files], axis=-1))


def _denoised(values: np.ndarray) -> np.ndarray:
    from dipy.denoise.nlmeans import nlmeans
    from dipy.denoise.noise_estimate import estimate_sigma

    volumes = [values[..., n].astype(float) for n in range(values.shape[-1])]
    cleaned = [
        nlmeans(
            one, float(estimate_sigma(one, N=0)[0]), patch_radius=1, block_radius=2, rician=one.min() >= 0
        )
        for one in volumes
    ]
    return np.stack(cleaned, axis=-1).astype(np.float32)


def _read_gradients(bval: Path, bvec: Path, files: list[ImageFile]) -> tuple[np.ndarray, np.ndarray]:
    b_values, vectors, count = _read_numbers(bval).ravel(), _read_numbers(bvec), len(files)
    vectors = vectors.T if len(vectors) == 3 else vectors
    if b_values.size != count or vectors.shape != (count, 3):
        raise InputError(
            f"{files[0].path} has {count} volumes, but {bval} has {b_values.size} b-values and {bvec} "
            f"{vectors.size / 3:g} vectors. Each volume needs one of each, the unweighted ones too."
        )
    weighted, lengths = b_values > max(_UNWEIGHTED, 0.1 * b_values.max()), np.linalg.norm(vectors, axis=1)
    if weighted.all() or not weighted.any() or not 0 <= b_values.min() <= b_values.max() < 1e5:
        raise InputError(
            f"{bval} needs unweighted and weighted volumes, with b-values in s/mm2, such as 0 and 1000."
        )
    if (faulty := np.flatnonzero(weighted & (np.abs(lengths - 1) > 0.05))).size:
        raise InputError(
            f"Vector {faulty[0] + 1} in {bvec} has the length {lengths[faulty[0]]:.3g}, not 1, though its "
            f"b-value is {b_values[faulty[0]]:g}."
        )
    if (
        np.linalg.matrix_rank((vectors[weighted, :, None] * vectors[weighted, None]).reshape(-1, 9), 1e-3)
        < _FEWEST_DIRECTIONS
    ):
        raise InputError(
            f"{bvec} has fewer than {_FEWEST_DIRECTIONS} independent directions, which a tensor needs."
        )
    return b_values, vectors / np.where(lengths > 0, lengths, 1)[:, None]


def _read_numbers(path: Path) -> np.ndarray:
    lines = filter(None, map(str.strip, read_text(path, "table of gradients").splitlines()))
    try:
        numbers = np.array([re.split(r"[\s,]+", line) for line in lines], float, ndmin=2)
    except ValueError:
        raise InputError(f"{path} must hold only numbers, in rows of equal length.") from None
    return np.nan_to_num(numbers)
