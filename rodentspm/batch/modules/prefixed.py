"""Writing images beside their sources under a prefix, as SPM's spatial modules do."""

from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path

import nibabel as nib
import numpy as np

from rodentspm.images.header_update import move_headers
from rodentspm.images.naming import image_ending, matrices_path, split_volume_number, stem_of
from rodentspm.images.reading import ImageFile, load_image, open_volumes, volume_count
from rodentspm.images.writing import save_image, store_as
from rodentspm.support.errors import InputError
from rodentspm.support.files import paths_among, protect_inputs

DATA_TYPES = {2: "uint8", 4: "int16", 8: "int32", 16: "float32", 64: "float64"}


def prefixed(path: str, prefix: str, folder: str | None = None) -> str:
    """The path, with any `,N`, of the output for `path`. Formats that we do not write become NIfTI."""
    name, number = split_volume_number(path)
    stem, ending = stem_of(name), image_ending(name)
    ending = {".img": ".img", ".hdr": ".img", ".nii.gz": ".nii.gz"}.get(ending.lower(), ".nii")
    return str(Path(folder or Path(name).parent, prefix + stem + ending)) + f",{number}" * bool(number)


def beside(path: str, prefix: str, ending: str = ".nii") -> str:
    """The path of a scan's output."""
    return str(Path(split_volume_number(path)[0]).with_name(prefix + stem_of(path) + ending))


def write_prefixed(
    paths: Sequence[str],
    prefix: str,
    make: Callable[[ImageFile], nib.Nifti1Image],
    *,
    dtype: str | None = None,
    folder: str | None = None,
) -> list[str]:
    """Write `make` of each volume in `paths`, in the type `dtype` or else its source's.

    The volumes of a 4D file go into one 4D file, at their own numbers.
    """
    files = open_volumes(paths)
    targets = {file: Path(prefixed(str(file.path), prefix, folder)) for file in files}
    owners = {target: file.path for file, target in targets.items()}
    for file, target in targets.items():
        if owners[target] != file.path:
            raise InputError(
                f"{file.path} and {owners[target]} would both be written as {target}. Rename one, or give "
                "each a folder of its own."
            )
    protect_inputs(paths_among(file.path for file in files), targets.values(), "Choose another prefix.")
    for target, group in groupby(sorted(files, key=targets.__getitem__), targets.__getitem__):
        volumes = {file.volume_number or 0: file for file in group}
        first = next(iter(volumes.values()))
        image, affines = (make(first), {}) if 0 in volumes else _stacked(volumes, make, target)
        save_image(
            store_as(image, dtype or first.image.get_data_dtype(), None if dtype else first.image), target
        )
        # Volumes that were realigned but not resliced keep a matrix each.
        parted = not all(np.allclose(affine, image.affine) for affine in affines.values())
        if parted or (affines and matrices_path(target).exists()):
            move_headers(open_volumes(f"{target},{number}" for number in affines), list(affines.values()))
    return [prefixed(path, prefix, folder) for path in paths]


def _stacked(
    volumes: dict[int, ImageFile], make: Callable[[ImageFile], nib.Nifti1Image], target: Path
) -> tuple[nib.Nifti1Image, dict[int, np.ndarray]]:
    """One 4D image, and each volume's affine.

    Volumes that are not listed keep what an earlier step wrote, as in SPM, or else are zero.
    """
    stack, affines = None, {}
    for number, source in volumes.items():
        image = make(source)
        if stack is None:
            shape = (*image.shape, volume_count(source.image))
            earlier = load_image(target) if target.exists() else None
            fits = earlier and earlier.shape == shape and np.allclose(earlier.affine, image.affine, atol=1e-4)
            values = (
                np.array(earlier.dataobj, np.float32) if earlier and fits else np.zeros(shape, np.float32)
            )
            stack = nib.Nifti1Image(values, image.affine, image.header)
            stack.header.set_zooms((*image.header.get_zooms(), source.image.header.get_zooms()[3]))
        stack.dataobj[..., number - 1], affines[number] = image.dataobj, image.affine
    return stack, affines
