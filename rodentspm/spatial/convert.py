"""Writing any image as NIfTI."""

import os
from collections.abc import Iterable
from pathlib import Path

import nibabel as nib
import numpy as np

from rodentspm.images.dynamic import read_sidecar
from rodentspm.images.formats.bruker import reconstructions
from rodentspm.images.formats.dicom import series_image, series_title
from rodentspm.images.formats.dicom_frames import find_series
from rodentspm.images.formats.foreign import NoVolumeError
from rodentspm.images.metadata import attach_metadata, read_metadata
from rodentspm.images.naming import as_name, image_ending, stem_of
from rodentspm.images.reading import ImageFile, open_volumes, reading
from rodentspm.images.writing import make_image, save_image
from rodentspm.spatial.inputs.name_clashes import origin_of, require_same_origin
from rodentspm.spatial.inputs.scans import output_names
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike, paths_among, protect_inputs, write_json
from rodentspm.support.notices import log


def convert(sources: PathLike | Iterable[PathLike], *, out: PathLike, overwrite: bool = False) -> list[Path]:
    """Write images of any supported format as NIfTI, with their scale factors applied and no resampling.

    Parameters
    ----------
    sources
        Files, DICOM folders or Bruker folders. Every series or scan in a folder is converted.
    out
        A folder, which gets NAME.nii for each; or, for one image, a name that ends in .nii or .nii.gz.
    overwrite
        Replace a file that did not come from the same source.

    Returns
    -------
    The files written. A PET series also gets NAME.json, with its unit and frame times.
    """
    faults: list[str] = []
    given = [sources] if isinstance(sources, str | os.PathLike) else sources
    found = [one for source in given for one in _images_in(Path(source), faults)]
    if not (found or faults):
        raise InputError("There is no image to convert. Give at least one that holds a volume.")
    firsts = [files[0] for files, _ in found]
    if image_ending(str(out)):
        if len(found) > 1:
            raise InputError(f"There are {len(found)} images, so --out takes a folder, not {out}.")
        paths = [Path(out)]
    else:
        paths = [Path(out, f"{name}.nii") for name in output_names(firsts, [stem for _, stem in found])]
    protect_inputs(paths_among(file.path for file in firsts), paths)
    if not overwrite:
        require_same_origin(zip(firsts, paths, strict=True), unnoted=True)
    for (files, _), path in zip(found, paths, strict=True):
        save_image(_as_nifti(files), path)
        if sidecar := read_sidecar(files[0]):
            write_json(path.with_name(f"{stem_of(path)}.json"), sidecar)
    if faults:
        raise InputError(
            "\n".join([f"{len(paths)} images were converted, and {len(faults)} could not be:", *faults])
        )
    return paths


def _images_in(source: Path, faults: list[str]) -> list[tuple[list[ImageFile], str]]:
    """The volumes of each image, and its name. A folder's damaged scans go into `faults`."""
    if not source.is_dir():
        files = open_volumes([source])
        return [(files, stem_of(source) if len(files) > 1 else files[0].stem)]
    scans = reconstructions(source)
    with reading(str(source)):
        parts: list = scans or find_series(source)
    if len(parts) < 2:
        return [(open_volumes([source]), stem_of(source))]
    found = []
    for part in parts:
        try:
            with reading(str(source)):
                files = open_volumes([part if scans else series_image(part, part[0][0])])
        except NoVolumeError as error:
            log.warning("Not converted: %s", error)
        except InputError as error:
            faults.append(str(error))
        else:
            found.append(
                (files, stem_of(part) if scans else f"{stem_of(source)}_{as_name(series_title(part))}")
            )
    return found


def _as_nifti(files: list[ImageFile]) -> nib.Nifti1Image:
    first = files[0]
    if not all(file.grid.matches(first.grid) for file in files):
        raise InputError(
            f"The volumes of {first.path} were realigned to places of their own. Reslice them first."
        )
    values = np.stack([file.values(None) for file in files], axis=-1)
    # Whole numbers may be labels, which float32 would round.
    if values.dtype == float and (np.abs(values).max() < 2**24 or (values != np.rint(values)).any()):
        values = values.astype(np.float32)
    shape = first.image.shape if len(files) > 1 else first.grid.shape
    image = make_image(values.reshape(shape, order="F"), first.grid)
    if isinstance(header := first.image.header, nib.Nifti1Header):
        for field in ("xyzt_units", "descrip", "intent_code", "intent_name"):
            image.header[field] = header[field]
        image.header["pixdim"][4:] = header["pixdim"][4:]
    attach_metadata(image, **{**read_metadata(first.image), "origin": origin_of(first)})
    return image
