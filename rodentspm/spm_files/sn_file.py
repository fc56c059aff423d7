"""SPM's _sn.mat files: an affine matrix after a displacement that is a sum of cosines.

In the file, VG is the template's header and VF the source's. Affine leads from the template's voxels to the
source's, both counted from 1. Tr holds the cosines' coefficients, with the displacement's axis last.
"""

from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.images.grid import FROM_ONE_BASED, Grid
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
    """Write a warp from the template's grid to the source, in header units, and return the file's path.

    `counts` are the numbers of cosines along each axis, and `space` names the template's space.
    """
    template_header = volume_struct(template, str(template.path))
    template_header["dim"] = warp.grid.shape
    template_header["mat"] = warp.grid.affine @ FROM_ONE_BASED
    source_header = volume_struct(source, str(source.path))
    bases = [
        cosine_basis(length, min(count, length))
        for length, count in zip(warp.grid.shape, counts, strict=True)
    ]
    coefficients = np.stack(
        [project(component.astype(float), bases) for component in warp.displacement], axis=-1
    )
    variables = {
        "Affine": np.linalg.inv(source_header["mat"]) @ warp.matrix @ template_header["mat"],
        "Tr": coefficients if coefficients.any() else empty(),
        "VG": template_header,
        "VF": source_header,
        "flags": {"version": f"rodentspm {__version__}"},
        "rodentspm": {"format_version": FORMAT_VERSION, "space": space or ""},
    }
    return write_mat(path, variables)


def read_sn(path: Path) -> tuple[Warp, str | None]:
    """Read a warp, in header units on the template's grid, and the name of that space if the file has it."""
    variables = read_mat(path)
    try:
        warp = _warp_from(variables)
        # A file that SPM wrote has no such variable.
        provenance = variables.get("rodentspm", {"format_version": np.ones(1), "space": ""})
        format_version = int(provenance["format_version"].item())
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not an _sn.mat file ({error!r}). Estimate the normalisation again."
        ) from error
    require_known_version({"format_version": format_version}, FORMAT_VERSION, path)
    return warp, provenance["space"] or None


def _warp_from(variables: dict[str, Any]) -> Warp:
    """Build the warp that the variables of an _sn.mat describe."""
    template_header = elements(variables["VG"])[0]
    source_header = elements(variables["VF"])[0]
    shape = tuple(np.ravel(template_header["dim"])[:3].astype(int).tolist())
    grid = Grid(shape, template_header["mat"] @ np.linalg.inv(FROM_ONE_BASED))
    matrix = source_header["mat"] @ variables["Affine"] @ np.linalg.inv(template_header["mat"])
    coefficients = variables["Tr"]
    warp = Warp.from_affine(matrix, grid)
    if coefficients.size:
        counts = coefficients.shape[:3]
        bases = [cosine_basis(length, count) for length, count in zip(grid.shape, counts, strict=False)]
        warp.displacement[:] = [expand(coefficients[..., axis], bases) for axis in range(3)]
    return warp
