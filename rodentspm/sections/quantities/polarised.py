"""Polarised-light sections: from a series of polariser angles, or a given map, to fibre directions.

A series follows I = T / 2 (1 + r sin(2 rho - 2 phi)), with the angle rho, the transmittance T, the
retardation r and the direction phi (Schubert et al. 2016, 2.1.3). A vector is x to the picture's right, y
up, z towards the viewer.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rodentspm.sections.pictures.files import Picture, list_pictures
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_FEWEST_ANGLES, _ICA_SAMPLE, _SINUSOID = 4, 40_000, 0.9


class Fibres(NamedTuple):
    """A section's `transmittance` and `retardation` (rows, columns), and its unit `vectors` (3, rows,
    columns).
    """

    transmittance: np.ndarray
    retardation: np.ndarray
    vectors: np.ndarray


@dataclass(frozen=True)
class Optics:
    """How a series was taken: its `flat_field` with no tissue, and the retardation of fibres that lie `flat`.

    With `given`, the files hold vectors and no series.
    """

    flat_field: Path | None = None
    ica: bool = False
    flat: float = 1.0
    given: bool = False

    @cached_property
    def gains(self) -> np.ndarray | None:
        """What the optics alone do to each pixel at each angle."""
        if self.flat_field is None:
            return None
        series = _pages(self.flat_field)
        return (series / series.mean()).clip(0.01)


@dataclass(frozen=True)
class FibrePicture(Picture):
    """All the pages of one file.

    As a picture it is the transmittance or, of a given map, the vectors' length.
    """

    optics: Optics = field(default_factory=Optics)

    def read(self) -> tuple[np.ndarray, float]:
        if self.optics.given:
            _, length, vectors = self.fibres()
            # Unit vectors all have one length, so their inclination gives the contrast.
            return 1 - (length / (length.max() or 1)) * (0.6 - 0.3 * np.abs(vectors[2])), 1.0
        transmittance = self.fibres().transmittance
        return transmittance, 1.05 * float(transmittance.max()) + 1e-6

    def fibres(self) -> Fibres:
        """Its maps."""
        return _fibres(self.path, self.optics, self.path.stat().st_mtime_ns)


def fibre_pictures(pictures: Sequence[Picture], optics: Optics, flat: float | None) -> list[Picture]:
    """One for each file among the `pictures`.

    Without `flat`, the strongest retardation is taken as that of flat fibres.
    """
    paths = [
        path
        for path in dict.fromkeys(one.path for one in pictures)
        if not (optics.flat_field and path.samefile(optics.flat_field))
    ]
    if flat is None and not optics.given:
        sample = [
            FibrePicture(path, optics=optics).fibres().retardation
            for path in paths[len(paths) // 10 :: 1 + len(paths) // 5]
        ]
        flat = max(float(np.percentile(np.concatenate(sample, axis=None), 99.9)), 0.01)
        log.warning(
            "Inclinations take the strongest retardation, %.2f, to be that of fibres in the section's "
            "plane. Give it with --flat-retardation.",
            flat,
        )
    optics = Optics(optics.flat_field, optics.ica, flat or 1.0, optics.given)
    return [FibrePicture(path, optics=optics) for path in paths]


def analyse_series(series: np.ndarray, flat: float) -> Fibres:
    """Fit the sinusoid to pictures (N, rows, columns) at angles that step evenly through 180 degrees,
    anticlockwise.

    The inclination follows from r = sin(arcsin(flat) cos^2 inclination). Its sign cannot be measured, and
    is positive.
    """
    mean, sine, cosine = np.einsum(
        "kn,nxy->kxy", np.linalg.pinv(_harmonics(len(series))).astype(np.float32), series
    )
    retardation = (np.hypot(sine, cosine) / mean.clip(1e-9)).clip(0, 1)
    direction = np.arctan2(-cosine, sine) / 2 % np.float32(np.pi)
    within = (np.arcsin(retardation) / np.float32(np.arcsin(flat))).clip(0, 1)
    return Fibres(
        2 * mean,
        retardation,
        np.array(
            [np.sqrt(within) * np.cos(direction), np.sqrt(within) * np.sin(direction), np.sqrt(1 - within)]
        ),
    )


def without_artefacts(series: np.ndarray) -> np.ndarray:
    """Keep the independent components whose course over the angles is a sinusoid, and drop those of noise
    and dust.
    """
    from sklearn.decomposition import FastICA

    values = series.reshape(len(series), -1).T
    with warnings.catch_warnings(action="ignore"):  # pure noise has no one answer, and need not converge
        ica = FastICA(whiten="unit-variance", max_iter=60, random_state=0).fit(
            values[:: 1 + len(values) // _ICA_SAMPLE].astype(float)
        )
    basis, mixing = _harmonics(len(series)), ica.mixing_
    kept = np.square(basis @ np.linalg.lstsq(basis, mixing)[0]).sum(axis=0) > _SINUSOID * np.square(
        mixing
    ).sum(axis=0)
    waves = np.square(np.linalg.lstsq(basis, mixing)[0][1:]).sum(axis=0)
    if waves[kept].sum() < 0.7 * waves.sum():
        log.warning(
            "In some sections ICA could not part the fibres' signal from the artefacts, and was not applied."
        )
        return series
    cleaned = ((values - ica.mean_) @ ica.components_[kept].T) @ mixing[:, kept].T + ica.mean_
    return cleaned.T.reshape(series.shape).astype(np.float32)


def _harmonics(count: int) -> np.ndarray:
    doubled = 2 * np.pi * np.arange(count) / count
    return np.c_[np.ones(count), np.sin(doubled), np.cos(doubled)]


def _pages(path: Path) -> np.ndarray:
    pages = [page.read()[0] for page in list_pictures(path)]
    if len({page.shape for page in pages}) > 1:
        raise InputError(f"The pages of {path.name} differ in size")
    return np.array(pages, np.float32)


@lru_cache(maxsize=1)
def _fibres(path: Path, optics: Optics, *state: int) -> Fibres:
    series = _pages(path)
    if optics.given:
        if len(series) != 3:
            raise InputError(
                f"{path.name} has {len(series)} pages, where a fibre orientation map has x, y and z"
            )
        length = np.linalg.norm(series, axis=0)
        return Fibres(length, length, series / length.clip(1e-9))
    if len(series) < _FEWEST_ANGLES:
        raise InputError(
            f"{path.name} has {len(series)} pages, where a series has one for each of {_FEWEST_ANGLES} or "
            "more angles"
        )
    if (gains := optics.gains) is not None:
        if gains.shape[1:] != series.shape[1:] or len(gains) not in (1, len(series)):
            raise InputError(f"{path.name} has the shape {series.shape}, and the flat field {gains.shape}")
        series /= gains
    return analyse_series(without_artefacts(series) if optics.ica else series, optics.flat)
