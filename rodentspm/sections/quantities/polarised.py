"""Polarised-light sections: from a series of polariser angles, or from a given map, to fibre directions.

A series follows I = T / 2 (1 + r sin(2 rho - 2 phi)), with the polariser's angle rho, the transmittance T,
the retardation r and the direction phi (Schubert et al. 2016, 2.1.3). A vector has x to the picture's right,
y up, and z towards the viewer.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rodentspm.sections.pictures.files import Picture, list_pictures
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_FEWEST_ANGLES = 4  # one more than the sinusoid has parameters
_LEAST_GAIN = 0.01  # of the flat field's mean: a dead pixel must not divide by 0
_WHITE_OVER_BRIGHTEST = 1.05  # keeps the clear background below white, where it would count as padding
_FLAT_FIBRE_DARKNESS = 0.6  # of white: how much a fibre in the plane darkens the picture of a given map
_STEEP_FIBRE_LIGHTENING = 0.3  # of white: how much lighter a fibre across the plane is, for some contrast

_SAMPLED_SECTIONS = 5  # about so many are searched for the strongest retardation; each costs a whole fit
_STRONGEST = 99.9  # percentile of the retardation: the very highest values are noise
_LEAST_FLAT_RETARDATION = 0.01  # sections with no birefringence must not divide by 0

_ICA_SAMPLE = 40_000  # pixels from which the components are estimated; more take longer
_ICA_ITERATIONS = 60  # the components of pure noise never converge, so more only take longer
_SINUSOIDAL = 0.9  # of a component's power over the angles: if the sinusoid explains more, it is signal
_LEAST_SIGNAL_KEPT = 0.7  # of the sinusoid's power: if less is left, ICA has mixed signal with artefacts


class Fibres(NamedTuple):
    """A section's `transmittance` and `retardation` (rows, columns), and unit `vectors` (3, ...)."""

    transmittance: np.ndarray
    retardation: np.ndarray
    vectors: np.ndarray


@dataclass(frozen=True)
class Optics:
    """How the files of a polarised-light series were taken, and how they are to be read.

    Attributes
    ----------
    flat_field
        The file of a series with no tissue, by which each section's series is divided.
    ica
        Whether to remove artefacts by independent component analysis.
    flat_retardation
        The retardation of fibres that lie in the section's plane.
    holds_vectors
        Whether the files hold finished vectors, and no series of angles.
    """

    flat_field: Path | None = None
    ica: bool = False
    flat_retardation: float = 1.0
    holds_vectors: bool = False

    @cached_property
    def gains(self) -> np.ndarray | None:
        """The factor by which the optics alone change each pixel at each angle, if there is a flat field."""
        if self.flat_field is None:
            return None
        series = _read_pages(self.flat_field)
        return (series / series.mean()).clip(_LEAST_GAIN)


@dataclass(frozen=True)
class FibrePicture(Picture):
    """All the pages of one file, which together give a section's fibre directions."""

    optics: Optics = field(default_factory=Optics)

    def read(self) -> tuple[np.ndarray, float]:
        """Return a grey picture to clean and align the section by, and its level of white.

        The picture is the transmittance. For a given map of vectors, it is dark where they are long.
        """
        maps = self.fibres()
        if not self.optics.holds_vectors:
            return maps.transmittance, _WHITE_OVER_BRIGHTEST * float(maps.transmittance.max()) + 1e-6
        length = maps.retardation
        # Unit vectors all have one length, so their inclination gives the contrast.
        darkness = _FLAT_FIBRE_DARKNESS - _STEEP_FIBRE_LIGHTENING * np.abs(maps.vectors[2])
        return 1 - (length / (length.max() or 1)) * darkness, 1.0

    def fibres(self) -> Fibres:
        """Return the section's maps. For given vectors, their length stands for both scalar maps."""
        return _read_fibres(self.path, self.optics, self.path.stat().st_mtime_ns)


def fibre_pictures(
    pictures: Sequence[Picture], optics: Optics, flat_retardation: float | None
) -> list[Picture]:
    """Return one FibrePicture for each file among the `pictures`, except the flat field.

    Without `flat_retardation`, the strongest retardation is taken to be that of fibres in the plane.
    """
    paths = list(dict.fromkeys(picture.path for picture in pictures))
    if optics.flat_field:
        paths = [path for path in paths if not path.samefile(optics.flat_field)]
    if flat_retardation is None and not optics.holds_vectors:
        flat_retardation = _strongest_retardation(paths, optics)
        log.warning(
            "Inclinations take the strongest retardation, %.2f, to be that of fibres in the section's "
            "plane. Give it with %s.",
            flat_retardation,
            argument("flat_retardation"),
        )
    optics = replace(optics, flat_retardation=flat_retardation or 1.0)
    return [FibrePicture(path, optics=optics) for path in paths]


def _strongest_retardation(paths: Sequence[Path], optics: Optics) -> float:
    """Return the strongest retardation in a few sections, evenly spread along the series."""
    stride = len(paths) // _SAMPLED_SECTIONS
    sample = [
        FibrePicture(path, optics=optics).fibres().retardation for path in paths[stride // 2 :: stride + 1]
    ]
    strongest = float(np.percentile(np.concatenate(sample, axis=None), _STRONGEST))
    return max(strongest, _LEAST_FLAT_RETARDATION)


def analyse_series(series: np.ndarray, flat_retardation: float) -> Fibres:
    """Fit the sinusoid to each pixel of a series (N, rows, columns), and return the fibre maps.

    The N angles step evenly through 180 degrees, anticlockwise. The inclination follows from
    r = sin(arcsin(flat_retardation) cos^2 inclination). Its sign cannot be measured, and is made positive.
    """
    least_squares = np.linalg.pinv(_sinusoid_basis(len(series))).astype(np.float32)
    mean, sine, cosine = np.einsum("kn,nxy->kxy", least_squares, series)
    retardation = (np.hypot(sine, cosine) / mean.clip(1e-9)).clip(0, 1)
    direction = np.arctan2(-cosine, sine) / 2 % np.float32(np.pi)
    cos_squared = (np.arcsin(retardation) / np.float32(np.arcsin(flat_retardation))).clip(0, 1)
    in_plane = np.sqrt(cos_squared)
    vectors = np.array([in_plane * np.cos(direction), in_plane * np.sin(direction), np.sqrt(1 - cos_squared)])
    return Fibres(2 * mean, retardation, vectors)


def without_artefacts(series: np.ndarray) -> np.ndarray:
    """Remove noise and dust from a series (N, rows, columns) by independent component analysis.

    Only the components whose course over the angles is a sinusoid are kept. If those hold too little of the
    signal, the series is returned as it is, with a warning.
    """
    from sklearn.decomposition import FastICA

    pixels = series.reshape(len(series), -1).T
    sample = pixels[:: 1 + len(pixels) // _ICA_SAMPLE].astype(float)
    with warnings.catch_warnings(action="ignore"):  # pure noise has no one answer, and need not converge
        ica = FastICA(whiten="unit-variance", max_iter=_ICA_ITERATIONS, random_state=0).fit(sample)

    courses = ica.mixing_  # (angles, components)
    basis = _sinusoid_basis(len(series))
    coefficients = np.linalg.lstsq(basis, courses)[0]
    explained_power = np.square(basis @ coefficients).sum(axis=0)
    is_signal = explained_power > _SINUSOIDAL * np.square(courses).sum(axis=0)
    wave_power = np.square(coefficients[1:]).sum(axis=0)
    if wave_power[is_signal].sum() < _LEAST_SIGNAL_KEPT * wave_power.sum():
        log.warning(
            "In some sections ICA could not part the fibres' signal from the artefacts, and was not applied."
        )
        return series
    sources = (pixels - ica.mean_) @ ica.components_[is_signal].T
    cleaned = sources @ courses[:, is_signal].T + ica.mean_
    return cleaned.T.reshape(series.shape).astype(np.float32)


def _sinusoid_basis(count: int) -> np.ndarray:
    """Return the columns 1, sin(2 rho) and cos(2 rho) for `count` even steps of rho through 180 degrees."""
    doubled_angles = 2 * np.pi * np.arange(count) / count
    return np.c_[np.ones(count), np.sin(doubled_angles), np.cos(doubled_angles)]


def _read_pages(path: Path) -> np.ndarray:
    """Read all the pages of a file, as (pages, rows, columns) in float32."""
    pages = [page.read()[0] for page in list_pictures(path)]
    if len({page.shape for page in pages}) > 1:
        raise InputError(f"The pages of {path.name} differ in size")
    return np.array(pages, np.float32)


@lru_cache(maxsize=1)
def _read_fibres(path: Path, optics: Optics, modified: int) -> Fibres:
    """Read one section's fibre maps. The time at which the file was `modified` only keys the cache."""
    pages = _read_pages(path)
    if optics.holds_vectors:
        if len(pages) != 3:
            raise InputError(
                f"{path.name} has {len(pages)} pages, where a fibre orientation map has x, y and z"
            )
        length = np.linalg.norm(pages, axis=0)
        return Fibres(length, length, pages / length.clip(1e-9))

    if len(pages) < _FEWEST_ANGLES:
        raise InputError(
            f"{path.name} has {len(pages)} pages, where a series has one for each of {_FEWEST_ANGLES} or "
            "more angles"
        )
    gains = optics.gains
    if gains is not None:
        if gains.shape[1:] != pages.shape[1:] or len(gains) not in (1, len(pages)):
            raise InputError(f"{path.name} has the shape {pages.shape}, and the flat field {gains.shape}")
        pages /= gains
    return analyse_series(without_artefacts(pages) if optics.ica else pages, optics.flat_retardation)
