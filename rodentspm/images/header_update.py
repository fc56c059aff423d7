"""Moving an image by its header alone. The voxels' bytes are copied as they are."""

import gzip
import io
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import nibabel as nib
import numpy as np

from rodentspm.images.grid import FROM_ONE
from rodentspm.images.metadata import NOTE_PREFIX
from rodentspm.images.naming import image_ending, matrices_path, split_volume_number
from rodentspm.images.reading import ImageFile, open_volumes
from rodentspm.support.errors import InputError
from rodentspm.support.files import atomic_write, write_bytes


def require_movable(files: Sequence[ImageFile]) -> None:
    """Refuse images whose headers cannot hold a new position."""
    for file in files:
        if not isinstance(file.image, nib.AnalyzeImage):
            raise InputError(f"The header of {file.label} cannot be updated. Convert it to NIfTI first.")


def require_movable_names(paths: Sequence[str]) -> None:
    """The same by their names alone, before a batch starts."""
    for name, _ in map(split_volume_number, paths):
        if Path(name).exists() and not image_ending(name).lower().startswith((".nii", ".img", ".hdr")):
            raise InputError(f"The header of {name} cannot be updated. Convert it to NIfTI first.")


def move_headers(
    files: Sequence[ImageFile], affines: Sequence[np.ndarray], targets: Sequence[Path] = ()
) -> None:
    """Give each volume its new affine: in its own file, or in a copy at its place in `targets`.

    As in SPM, volumes of one 4D file that part ways keep their matrices in a .mat file beside it.
    """
    require_movable(files)
    by_file: dict[tuple[Path, Path], dict[int, np.ndarray]] = {}
    for file, affine, target in zip(
        files, affines, targets or [Path(str(file.path)) for file in files], strict=True
    ):
        by_file.setdefault((Path(str(file.path)), Path(str(target))), {})[file.volume_number or 1] = affine
    for (source, target), moved in by_file.items():
        volumes = open_volumes([source])
        every = np.array([moved.get(number, volume.grid.affine) for number, volume in enumerate(volumes, 1)])
        _rewrite(volumes[0].image, every[0], target)
        if not np.allclose(every, every[0], atol=1e-7) or matrices_path(target).exists():
            from rodentspm.support.mat_files import read_mat, write_mat

            others = read_mat(matrices_path(target)) if matrices_path(target).exists() else {}
            if "mat" in others or "M" in others or len(every) > 1:
                others.pop("M", None)
                write_mat(matrices_path(target), {**others, "mat": np.moveaxis(every @ FROM_ONE, 0, -1)})


def _rewrite(image: Any, affine: np.ndarray, target: Path) -> None:
    data = Path(image.file_map["image"].filename)
    paired = "header" in image.file_map
    source = Path(image.file_map["header"].filename) if paired else data
    with _opened(source, "rb") as stream:
        if isinstance(image, nib.Nifti1Pair):
            header = type(image.header)(stream.read(image.header.sizeof_hdr), check=False)
        else:
            header = _as_nifti(image)
            stream.seek(0, io.SEEK_END)
        header.set_qform(affine, "aligned")
        header.set_sform(affine, "aligned")
        # Once moved, it no longer lies in the space that its note names.
        notes = stream.read(-1 if paired else max(int(header["vox_offset"]) - header.sizeof_hdr, 0))
        start = header.binaryblock + notes.replace(NOTE_PREFIX, b'{"was_noted":')
        if paired:
            if target.with_suffix(data.suffix) != data:
                with atomic_write(target.with_suffix(".img")) as temporary:
                    shutil.copyfile(data, temporary)
            write_bytes(target.with_suffix(source.suffix), start)
            return
        with atomic_write(target) as temporary, _opened(temporary, "wb") as out:
            out.write(start)
            shutil.copyfileobj(stream, out)


def _as_nifti(image: Any) -> nib.Nifti1Header:
    """An Analyze header has no room for a rotation, but its .img file serves a NIfTI one as it is."""
    header = nib.nifti1.Nifti1PairHeader(endianness=image.header.endianness)
    header.set_data_shape(image.shape)
    header.set_data_dtype(image.get_data_dtype())
    header.set_slope_inter(image.dataobj.slope, image.dataobj.inter)
    header["vox_offset"], header["descrip"] = image.dataobj.offset, image.header["descrip"]
    return header


def _opened(path: Path, mode: str) -> IO[bytes]:
    return gzip.open(path, mode) if path.suffix.lower() == ".gz" else path.open(mode)  # type: ignore[return-value]
