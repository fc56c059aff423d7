"""The scans as the model read them: for each animal's value in a cluster, and for permutation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rodentspm.analysis.estimate.stored_analysis import StoredAnalysis
from rodentspm.analysis.results_folder import VALUES
from rodentspm.images.reading import reading
from rodentspm.stats.design.matrix import Design, pseudo_inverse
from rodentspm.stats.model.glm import FittedModel
from rodentspm.stats.model.reml import whitening_matrix
from rodentspm.support.errors import InputError
from rodentspm.support.files import atomic_write
from rodentspm.support.mat_values import elements

_CHECKED_VOXELS = 300


@dataclass(frozen=True, eq=False)
class ScanValues:
    """`rows` gives each scan's values (N,) in the analysis mask, in turn.

    `logarithms` says that they are such.
    """

    names: list[str]
    groups: list[str]
    globals: np.ndarray
    rows: Callable[[], Iterator[np.ndarray]]
    logarithms: bool = False

    def matrix(self, voxels: int) -> np.ndarray:
        """All of them (scans, N)."""
        values = np.empty((len(self.names), voxels), np.float32)
        for row, one in zip(values, self.rows(), strict=True):
            row[:] = one
        return values

    def save(self, folder: Path, voxels: int) -> None:
        """Write them as a .npy file, one scan at a time."""
        header = {"descr": "<f4", "fortran_order": False, "shape": (len(self.names), voxels)}
        with atomic_write(folder / VALUES) as temporary, temporary.open("wb") as stream:
            np.lib.format.write_array_header_1_0(stream, header)
            for row in self.rows():
                stream.write(row.astype("<f4").data)


def stored_values(stored: StoredAnalysis, model: FittedModel, locate: Callable[[str], str]) -> ScanValues:
    """Those that `analyse` saved, or else read from the scans that SPM.mat names.

    `locate` finds a stored path.
    """

    def saved() -> Iterator[np.ndarray]:
        with reading(str(stored.folder / VALUES)), (stored.folder / VALUES).open("rb") as stream:
            np.lib.format.read_magic(stream)
            scans, voxels = np.lib.format.read_array_header_1_0(stream)[0]
            yield from (
                np.fromfile(stream, "<f4", voxels).reshape(model.mean_square.shape) for _ in range(scans)
            )

    def from_scans() -> Iterator[np.ndarray]:
        specification = stored.specification(locate)
        for file, factor in zip(specification.files, specification.factors, strict=True):
            if file.grid.shape != model.grid.shape:
                raise InputError(f"{file.label} is not on the model's grid. Estimate the model again.")
            yield file.values()[model.mask] * np.float32(factor)

    notes, ours = stored.notes, "groups" in stored.notes
    names, groups = (
        (elements(notes[key]) for key in ("scans", "groups"))
        if ours
        else (stored.scan_names, _groups(model.design))
    )
    return ScanValues(
        names,
        groups,
        stored.globals,
        lambda: _checked(saved() if ours else from_scans(), model),
        ours and bool(notes["logarithms"]),
    )


def _groups(design: Design) -> list[str]:
    cells = [
        n for n, role in enumerate(design.roles) if role == "condition" and set(design.matrix[:, n]) == {0, 1}
    ]
    return [", ".join(design.columns[n] for n in cells if row[n]) or "all" for row in design.matrix]


def _checked(rows: Iterator[np.ndarray], model: FittedModel) -> Iterator[np.ndarray]:
    """Scans that changed after the fit would give numbers that belong to no table."""
    step, sample = 1 + model.mean_square.size // _CHECKED_VOXELS, []
    for row in rows:
        sample.append(row[::step].copy())
        yield row
    whitening, matrix = whitening_matrix(model.covariance), model.design.matrix
    fitted = matrix @ pseudo_inverse(whitening @ matrix) @ whitening @ np.array(sample)
    allowed = 0.02 * np.sqrt(model.mean_square[::step]) + 1e-5 * np.abs(fitted)
    if not (np.abs(fitted - matrix @ model.betas[:, ::step]) <= allowed).all():
        raise InputError("The scans are no longer those that the model was fitted to. Estimate it again.")
