"""spm.util.reorient."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import (
    File,
    Files,
    Holds,
    NamePart,
    numbers,
)
from rodentspm.batch.modules.prefixed import prefixed
from rodentspm.batch.schema import Choice, Module
from rodentspm.images.header_update import move_headers
from rodentspm.images.reading import open_volumes
from rodentspm.registration.rigid import from_parameters
from rodentspm.support.errors import InputError
from rodentspm.support.mat_files import read_mat
from rodentspm.support.notices import log


class Transform(Choice):
    transM: Annotated[np.ndarray, numbers((4, 4)), Holds("a 4 x 4 matrix")] | None = None
    transprm: (
        Annotated[np.ndarray, numbers((12,)), Holds("translations, rotations, zooms and shears")] | None
    ) = None
    transF: File | None = None

    def matrix(self) -> np.ndarray:
        kind, value = self.chosen
        matrix: Any = (
            read_mat(Path(value)).get("M")
            if kind == "transF"
            else from_parameters(value)
            if kind == "transprm"
            else value
        )
        if (
            np.shape(matrix) != (4, 4)
            or np.linalg.matrix_rank(matrix) < 4
            or not np.allclose(matrix[3], (0, 0, 0, 1))
        ):
            raise InputError(
                f"{kind} must give an invertible 4 x 4 matrix whose last row is 0 0 0 1; in a file, as M."
            )
        return matrix


class Reorient(Module):
    """Applies a matrix to headers: of the files themselves or, with a `prefix`, of copies.

    Output: `files`.
    """

    srcfiles: Files
    transform: Transform
    prefix: NamePart = ""

    def plan(self, context: Context) -> Outputs:
        if not self.transform.transF:
            self.transform.matrix()
        return {"files": [prefixed(path, self.prefix) if self.prefix else path for path in self.srcfiles]}

    def run(self, context: Context) -> Outputs:
        matrix, files = self.transform.matrix(), open_volumes(self.srcfiles)
        if np.linalg.det(matrix) < 0:
            log.warning("The matrix mirrors the images: left and right change places.")
        targets = [Path(prefixed(str(file.path), self.prefix)) for file in files if self.prefix]
        move_headers(files, [matrix @ file.grid.affine for file in files], targets)
        return self.plan(context)
