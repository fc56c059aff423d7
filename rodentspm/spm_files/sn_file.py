"""SPM's _sn.mat files: an affine matrix after a displacement that is a sum of cosines."""

from pathlib import Path

import numpy as np

from rodentspm.images.grid import FROM_ONE, Grid
from rodentspm.images.reading import ImageFile
from rodentspm.kernels.cosine import cosine_basis, expand, project
from rodentspm.registration.warp import Warp
from rodentspm.spm_files.spm_structs import volume_struct
from rodentspm.support.errors import InputError
from rodentspm.support.files import require_known_version
from rodentspm.support.mat_files import read_mat, write_mat
from rodentspm.support.mat_values import elements, empty
from rodentspm.support.version import __version__

FORMAT_VERSION = 1


def write_sn(
    path: Path, warp: Warp, counts: tuple[int, ...], template: ImageFile, source: ImageFile, space: str | None
) -> Path:
    """Write a warp in header units, from the template's grid to the source, as `counts` cosines on each axis.

    `space` names the template's space.
    """
    target, origin = (volume_struct(file, str(file.path)) for file in (template, source))
    target |= {"dim": warp.grid.shape, "mat": warp.grid.affine @ FROM_ONE}
    bases = [
        cosine_basis(length, min(count, length))
        for length, count in zip(warp.grid.shape, counts, strict=True)
    ]
    cosines = np.stack([project(part.astype(float), bases) for part in warp.displacement], axis=-1)
    variables = {
        "Affine": np.linalg.inv(origin["mat"]) @ warp.matrix @ target["mat"],
        "Tr": cosines if cosines.any() else empty(),
        "VG": target,
        "VF": origin,
        "flags": {"version": f"rodentspm {__version__}"},
        "rodentspm": {"format_version": FORMAT_VERSION, "space": space or ""},
    }
    return write_mat(path, variables)


def read_sn(path: Path) -> tuple[Warp, str | None]:
    """The warp, in header units on the template's grid, and the name of that space if the file has it."""
    variables = read_mat(path)
    try:
        target, origin = (elements(variables[name])[0] for name in ("VG", "VF"))
        grid = Grid(
            tuple(np.ravel(target["dim"])[:3].astype(int).tolist()), target["mat"] @ np.linalg.inv(FROM_ONE)
        )
        matrix, cosines = origin["mat"] @ variables["Affine"] @ np.linalg.inv(target["mat"]), variables["Tr"]
        warp = Warp.from_affine(matrix, grid)
        if cosines.size:
            bases = [
                cosine_basis(length, count) for length, count in zip(grid.shape, cosines.shape, strict=False)
            ]
            warp.displacement[:] = [expand(cosines[..., axis], bases) for axis in range(3)]
        ours = variables.get("rodentspm", {"format_version": np.ones(1), "space": ""})
        version = {"format_version": int(ours["format_version"].item())}
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not an _sn.mat file ({error!r}). Estimate the normalisation again."
        ) from error
    require_known_version(version, FORMAT_VERSION, path)
    return warp, ours["space"] or None
