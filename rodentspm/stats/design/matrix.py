"""Design matrices and their contrasts."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from rodentspm.support.errors import InputError, quoted

Role = Literal["condition", "covariate", "block", "nuisance"]
ROLES: tuple[Role, ...] = get_args(Role)


@dataclass(frozen=True, eq=False)
class Contrast:
    """Weights over the design's columns: one row for a t contrast, one or more for an F contrast."""

    name: str
    weights: np.ndarray
    stat: Literal["T", "F"] = "T"

    def same_as(self, other: "Contrast") -> bool:
        """Whether both have one name, kind and set of weights, with or without trailing zeros."""
        ours, theirs = np.atleast_2d(self.weights, other.weights)
        if (self.name, self.stat, len(ours)) != (other.name, other.stat, len(theirs)):
            return False
        width = max(ours.shape[1], theirs.shape[1])
        ours, theirs = (np.pad(rows, ((0, 0), (0, width - rows.shape[1]))) for rows in (ours, theirs))
        return np.allclose(ours, theirs)


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix (scans, columns) of any rank.

    `roles` says what each column is for; without them, all are of interest. `components` are (scans,
    scans) matrices whose weighted sum is the errors' covariance; with none, errors are independent and equal.
    """

    matrix: np.ndarray
    columns: tuple[str, ...]
    roles: tuple[Role, ...] = ()
    components: tuple[np.ndarray, ...] = ()

    def __post_init__(self) -> None:
        if not np.isfinite(self.matrix).all():
            names = np.array(self.columns)[~np.isfinite(self.matrix).all(axis=0)]
            raise InputError(f"The design's columns {quoted(names)} have missing values. Fill them in.")
        if self.error_df < 1:
            raise InputError(
                f"The design leaves no degrees of freedom for the error: {len(self.matrix)} scans for the "
                f"columns {quoted(self.columns)}. Add animals, or drop a covariate."
            )

    @cached_property
    def error_df(self) -> int:
        """The number of scans less the matrix's rank."""
        return len(self.matrix) - rank(self.matrix)

    @property
    def nuisance(self) -> list[int]:
        """The columns of no interest."""
        return [index for index, role in enumerate(self.roles) if role in ("block", "nuisance")]

    def contrast_rows(self, contrast: Contrast) -> np.ndarray:
        """A contrast's weights (rows, columns), padded with zeros. Refuses one that is not estimable."""
        given = np.atleast_2d(np.asarray(contrast.weights, float))
        count = len(self.columns)
        if given.shape[1] > count or not np.isfinite(given).all() or not given.any():
            raise InputError(
                f"The contrast '{contrast.name}' needs up to {count} weights, not all zero, for the "
                f"columns {quoted(self.columns)}. It has {given.tolist()}."
            )
        if contrast.stat == "T" and len(given) > 1:
            raise InputError(
                f"The t contrast '{contrast.name}' has {len(given)} rows. Make it an F contrast."
            )
        rows = np.pad(given, ((0, 0), (0, count - given.shape[1])))
        scaled = rows / _column_lengths(self.matrix)
        scaled /= np.abs(scaled).max()
        unseen = np.linalg.svd(self.matrix / _column_lengths(self.matrix))[2][rank(self.matrix) :]
        confounded = np.abs(scaled @ unseen.T @ unseen).max(axis=0) > 1e-6
        if confounded.any():
            raise InputError(
                f"The contrast '{contrast.name}' cannot be estimated: the columns "
                f"{quoted(np.array(self.columns)[confounded])} are confounded. "
                "Drop one, or change the contrast."
            )
        return rows


def rank(matrix: np.ndarray) -> int:
    """The rank, whatever the units of each column."""
    return int(np.linalg.matrix_rank(matrix / _column_lengths(matrix), 1e-9)) if matrix.size else 0


def pseudo_inverse(matrix: np.ndarray) -> np.ndarray:
    """The Moore-Penrose inverse, keeping as many directions as `rank` counts."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    kept = rank(matrix)
    return (right[:kept].T / values[:kept]) @ left[:, :kept].T


def residual_former(matrix: np.ndarray) -> np.ndarray:
    """The projection onto what the columns of `matrix` cannot explain."""
    identity = np.eye(len(matrix))
    return identity - matrix @ pseudo_inverse(matrix) if matrix.size else identity


def indicators(levels: Sequence[Hashable]) -> tuple[np.ndarray, list[Hashable]]:
    """A 0/1 column for each level, and the levels, in order of first appearance."""
    distinct = list(dict.fromkeys(levels))
    return np.array([[level == other for other in distinct] for level in levels], float), distinct


def _column_lengths(matrix: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(matrix, axis=0)
    return np.where(lengths > 0, lengths, 1)
