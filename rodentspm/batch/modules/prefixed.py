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

# The data types of a batch's `dtype` fields, by their codes in the NIfTI standard.
DATA_TYPES = {2: "uint8", 4: "int16", 8: "int32", 16: "float32", 64: "float64"}
# ImCalc and a script's spm_type take three more.
ALL_DATA_TYPES = DATA_TYPES | {256: "int8", 512: "uint16", 768: "uint32"}

# The ending of an output, by its source's. Any other source gives a .nii file.
_OUTPUT_ENDINGS = {".img": ".img", ".hdr": ".img", ".nii.gz": ".nii.gz"}
_WRITTEN_ENDINGS = (".nii", ".nii.gz", ".img")
_AFFINE_TOLERANCE = 1e-4  # header units: allows for an affine that a header has stored in single precision

# A function from one volume of a source to the image that is written for that volume.
Process = Callable[[ImageFile], nib.Nifti1Image]


def prefixed(path: str, prefix: str, folder: str | None = None) -> str:
    """Name the output for the image `path`, keeping any `,N`. It lies in `folder`, or else beside the image.

    A format that rodentspm does not write becomes NIfTI.
    """
    name, volume_number = split_volume_number(path)
    ending = _OUTPUT_ENDINGS.get(image_ending(name).lower(), ".nii")
    output = Path(folder or Path(name).parent, prefix + stem_of(name) + ending)
    return f"{output},{volume_number}" if volume_number else str(output)


def path_beside(path: str, prefix: str, ending: str = ".nii") -> str:
    """Name a file beside the scan `path`, from a prefix, the scan's stem and an ending, with no `,N`."""
    scan = Path(split_volume_number(path)[0])
    return str(scan.with_name(prefix + stem_of(path) + ending))


def with_image_ending(name: str) -> str:
    """Add .nii to the name of an output, unless it has an ending that can be written."""
    return name if image_ending(name).lower() in _WRITTEN_ENDINGS else f"{name}.nii"


def write_prefixed(
    paths: Sequence[str],
    prefix: str,
    process: Process,
    *,
    dtype: str | None = None,
    folder: str | None = None,
) -> list[str]:
    """Write the image that `process` makes of each volume in `paths`, and return the outputs' paths.

    Each output has the type `dtype`, or else its source's type and scale factor. The volumes of a 4D file go
    into one 4D file, at their own numbers.
    """
    files = open_volumes(paths)
    targets = {file: Path(prefixed(str(file.path), prefix, folder)) for file in files}
    _require_distinct_targets(targets)
    protect_inputs(paths_among(file.path for file in files), targets.values(), "Choose another prefix.")
    by_target = targets.__getitem__
    for target, sources in groupby(sorted(files, key=by_target), key=by_target):
        _write_target(target, list(sources), process, dtype)
    return [prefixed(path, prefix, folder) for path in paths]


def _require_distinct_targets(targets: dict[ImageFile, Path]) -> None:
    """Refuse two source files whose outputs would have the same path."""
    source_paths = {target: file.path for file, target in targets.items()}
    for file, target in targets.items():
        if source_paths[target] != file.path:
            raise InputError(
                f"{file.path} and {source_paths[target]} would both be written as {target}. Rename one, or "
                "give each a folder of its own."
            )


def _write_target(target: Path, sources: list[ImageFile], process: Process, dtype: str | None) -> None:
    """Process the listed volumes of one source file, and write them to the file `target`."""
    volumes = {file.volume_number or 0: file for file in sources}  # 0 stands for a 3D file's only volume
    first = next(iter(volumes.values()))
    affines: dict[int, np.ndarray] = {}
    if 0 in volumes:
        image = process(first)
    else:
        image, affines = _process_series(volumes, process, target)
    if dtype:
        save_image(store_as(image, dtype), target)
    else:
        save_image(store_as(image, first.image.get_data_dtype(), first.image), target)

    # Volumes that were realigned but not resliced keep a matrix each, and no earlier matrices may linger.
    affines_differ = not all(np.allclose(affine, image.affine) for affine in affines.values())
    if affines_differ or (affines and matrices_path(target).exists()):
        move_headers(open_volumes(f"{target},{number}" for number in affines), list(affines.values()))


def _process_series(
    volumes: dict[int, ImageFile], process: Process, target: Path
) -> tuple[nib.Nifti1Image, dict[int, np.ndarray]]:
    """Process the volumes of a 4D file, given by number. Return one 4D image, and each volume's affine."""
    series = None
    affines = {}
    for number, source in volumes.items():
        image = process(source)
        if series is None:
            series = _start_series(image, source, target)
        series.dataobj[..., number - 1] = image.dataobj
        affines[number] = image.affine
    return series, affines


def _start_series(image: nib.Nifti1Image, source: ImageFile, target: Path) -> nib.Nifti1Image:
    """Make a 4D image on the grid of `image`, with as many volumes as the source's file has.

    Volumes that a step does not list keep what an earlier step wrote to `target`, as in SPM, or else are 0.
    """
    shape = (*image.shape, volume_count(source.image))
    earlier = load_image(target) if target.exists() else None
    if (
        earlier is not None
        and earlier.shape == shape
        and np.allclose(earlier.affine, image.affine, atol=_AFFINE_TOLERANCE)
    ):
        values = np.asarray(earlier.dataobj, np.float32).copy()
    else:
        values = np.zeros(shape, np.float32)
    series = nib.Nifti1Image(values, image.affine, image.header)
    time_step = source.image.header.get_zooms()[3]
    series.header.set_zooms((*image.header.get_zooms(), time_step))
    return series
