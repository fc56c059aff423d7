"""spm.util.split and spm.util.cat: a 4D file taken apart into 3D files, and 3D files joined into one."""

from pathlib import Path
from typing import Annotated

import nibabel as nib
import numpy as np

from rodentspm.batch.context import UNKNOWN, Context, Outputs, all_known
from rodentspm.batch.fields import File, Files, Holds, Menu, NotEmpty, OptionalFolder, Text, numbers
from rodentspm.batch.modules.prefixed import DATA_TYPES, prefixed, with_image_ending
from rodentspm.batch.schema import Module
from rodentspm.images.header_update import move_headers
from rodentspm.images.naming import matrices_path, split_ending, split_volume_number
from rodentspm.images.reading import ImageFile, open_volumes
from rodentspm.images.writing import make_image, save_image, store_as
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.files import paths_among, protect_inputs
from rodentspm.support.notices import log

Interval = Annotated[float, numbers((), least=0, also=np.isnan), Holds("seconds, or NaN if it is not known")]


class Split(Module):
    """Writes each volume of a 4D file as `NAME_00001.nii` and so on, in `outdir` or else beside the file.

    The values, their type and each volume's position stay as they are. All volumes are written, whatever
    volume number `vol` has.

    Output: `splitfiles`.
    """

    vol: File
    outdir: OptionalFolder = None

    def plan(self, context: Context) -> Outputs:
        return {"splitfiles": [UNKNOWN]}

    def run(self, context: Context) -> Outputs:
        source = split_volume_number(self.vol)[0]
        stem, ending = split_ending(prefixed(source, "", self.outdir))
        paths = []
        for number, file in enumerate(open_volumes([source]), 1):
            image = make_image(file.values(None), file.grid, file.space, f"Volume {number}")
            stored = store_as(image, file.image.get_data_dtype(), file.image)
            paths.append(str(save_image(stored, f"{stem}_{number:05}{ending}")))
        return {"splitfiles": paths}


class Concatenate(Module):
    """Joins volumes of one shape into the 4D file `name`, which lies beside the first unless it has a folder.

    Nothing is resampled. If the volumes' positions differ, as after `realign.estimate`, `NAME.mat` keeps
    them. `RT` is the time from one volume to the next.

    Output: `mergedfile`.
    """

    vols: Files
    name: Annotated[Text, NotEmpty] = "4D.nii"
    dtype: Annotated[int, Menu({0: "the same"} | DATA_TYPES)] = 4
    RT: Interval = np.nan

    def plan(self, context: Context) -> Outputs:
        name = with_image_ending(self.name)
        if "/" in name or "\\" in name:
            return {"mergedfile": [context.locate(name)]}
        if not all_known(self.vols[:1]):
            return {"mergedfile": [UNKNOWN]}
        return {"mergedfile": [str(Path(self.vols[0]).with_name(name))]}

    def run(self, context: Context) -> Outputs:
        outputs = self.plan(context)
        target = Path(outputs["mergedfile"][0])
        files = open_volumes(self.vols)
        protect_inputs(paths_among(file.path for file in files), [target], "Choose another name.")
        _require_one_shape(files)
        save_image(self._join(files), target)

        positions_differ = not all(file.grid.matches(files[0].grid) for file in files)
        if positions_differ:
            log.info("The volumes' positions differ, and %s keeps them.", matrices_path(target))
        if positions_differ or matrices_path(target).exists():  # no earlier matrices may linger
            move_headers(open_volumes([target]), [file.grid.affine for file in files])
        return outputs

    def _join(self, files: list[ImageFile]) -> nib.Nifti1Image:
        """Make the 4D image, on the first volume's grid."""
        first = files[0]
        values = np.stack([file.values(None) for file in files], axis=-1)
        image = make_image(values, first.grid, _shared_space(files), "Concatenated")
        if self.RT > 0:
            image.header.set_zooms((*image.header.get_zooms()[:3], self.RT))
            image.header.set_xyzt_units("mm", "sec")
        # Integers that share their scale factor keep it, so that labels and counts stay exact.
        is_scaled_alike = first.is_integer and len(set(map(_storage, files))) == 1
        dtype = DATA_TYPES.get(self.dtype) or first.image.get_data_dtype()
        return store_as(image, dtype, first.image if is_scaled_alike else None)


def _storage(file: ImageFile) -> tuple[bool, float, float]:
    """Tell whether a volume is stored as integers, and with what slope and intercept."""
    proxy = file.image.dataobj
    return file.is_integer, float(getattr(proxy, "slope", 1)), float(getattr(proxy, "inter", 0))


def _require_one_shape(files: list[ImageFile]) -> None:
    """Refuse volumes that cannot be stacked."""
    first = files[0]
    for file in files:
        if file.grid.shape != first.grid.shape:
            raise InputError(
                f"{file.label} has the shape {file.grid.shape}, and {first.label} has {first.grid.shape}. "
                "Reslice them to one grid with coreg.write first."
            )


def _shared_space(files: list[ImageFile]) -> str | None:
    """Return the name of the space that all the volumes lie in, if they name one."""
    spaces = {file.space for file in files}
    if len(spaces) == 1:
        return files[0].space
    named = sorted(space for space in spaces if space)
    log.warning("Only some of the volumes lie in the space %s, so the 4D file names no space.", quoted(named))
    return None
