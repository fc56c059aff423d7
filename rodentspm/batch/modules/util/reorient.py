"""spm.util.reorient: moving images by changing their headers."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import File, Files, Holds, NamePart, numbers
from rodentspm.batch.modules.prefixed import prefixed
from rodentspm.batch.schema import Choice, Module
from rodentspm.images.header_update import move_headers
from rodentspm.images.reading import open_volumes
from rodentspm.registration.rigid import from_parameters
from rodentspm.support.errors import InputError
from rodentspm.support.mat_files import read_mat
from rodentspm.support.notices import log

AffineMatrix = Annotated[np.ndarray, numbers((4, 4)), Holds("a 4 x 4 matrix")]
AffineParameters = Annotated[np.ndarray, numbers((12,)), Holds("translations, rotations, zooms and shears")]


class Transform(Choice):
    """An affine transform: as a matrix, as SPM's twelve parameters, or as the variable M of a MAT file."""

    transM: AffineMatrix | None = None
    transprm: AffineParameters | None = None
    transF: File | None = None

    def matrix(self) -> np.ndarray:
        """Return the 4 x 4 matrix, from the old coordinates to the new, in header units."""
        field_name, value = self.chosen
        matrix: Any
        if field_name == "transF":
            matrix = read_mat(Path(value)).get("M")
        elif field_name == "transprm":
            matrix = from_parameters(value)
        else:
            matrix = value
        if not _is_invertible_affine(matrix):
            raise InputError(
                f"{field_name} must give an invertible 4 x 4 matrix whose last row is 0 0 0 1; "
                "in a file, as M."
            )
        return matrix


def _is_invertible_affine(matrix: Any) -> bool:
    """Tell whether a value is a 4 x 4 matrix of full rank whose last row is 0 0 0 1."""
    if np.shape(matrix) != (4, 4) or np.linalg.matrix_rank(matrix) < 4:
        return False
    return np.allclose(matrix[3], (0, 0, 0, 1))


class Reorient(Module):
    """Applies a matrix to the images' headers. With a `prefix`, it changes copies and not the images.

    Output: `files`.
    """

    srcfiles: Files
    transform: Transform
    prefix: NamePart = ""

    def plan(self, context: Context) -> Outputs:
        if not self.transform.transF:  # a file may not exist yet, but numbers can be checked
            self.transform.matrix()
        if not self.prefix:
            return {"files": list(self.srcfiles)}
        return {"files": [prefixed(path, self.prefix) for path in self.srcfiles]}

    def run(self, context: Context) -> Outputs:
        matrix = self.transform.matrix()
        files = open_volumes(self.srcfiles)
        if np.linalg.det(matrix) < 0:
            log.warning("The matrix mirrors the images: left and right change places.")
        copies = [Path(prefixed(str(file.path), self.prefix)) for file in files] if self.prefix else []
        move_headers(files, [matrix @ file.grid.affine for file in files], copies)
        return self.plan(context)
