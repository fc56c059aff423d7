"""The intensities of each tissue class, as a mixture of Gaussians over one or more channels.

There are K Gaussians, C channels and N voxels. Values are in brain levels: the brain's mean is about 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_IMAGINARY_VOXELS = 2.0  # are added to every Gaussian, so that a Gaussian that empties stays finite
_IMAGINARY_VARIANCE = 0.1**2  # squared brain levels: the variance that an empty Gaussian is left with
_NOISE_FLOOR = 0.01**2  # squared brain levels, added to every voxel so that no Gaussian collapses on a value
_SPLIT_OFFSET = 0.6  # standard deviations from a class's mean to the outermost Gaussians that it splits into
_SPLIT_VARIANCE = 0.64  # of the class's variance: 1 - 0.6 ** 2, so that a split into two keeps the total
_LEAST_LOG = -50  # below a voxel's largest logarithm: lower ones lead to denormal numbers, which are slow


@dataclass(frozen=True, eq=False)
class Mixture:
    """The Gaussians of all tissue classes, in the order of their classes.

    Attributes
    ----------
    classes
        The class (K,) that each Gaussian belongs to.
    shares
        Each Gaussian's share (K,) of its class.
    means
        The means (K, C).
    covariances
        The covariances (K, C, C).
    """

    classes: np.ndarray
    shares: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @classmethod
    def fit(cls, classes: np.ndarray, values: np.ndarray, memberships: np.ndarray) -> "Mixture":
        """Fit Gaussians of these `classes` (K,) to `values` (C, N), given the `memberships` (K, N)."""
        counts = memberships.sum(axis=1, dtype=float)
        means = np.einsum("kn,cn->kc", memberships, values) / counts.clip(1e-20)[:, None]
        centred = values - means[:, :, None].astype(np.float32)
        scatter = np.einsum("kan,kbn->kab", centred * memberships[:, None], centred)
        added_scatter = _IMAGINARY_VOXELS * _IMAGINARY_VARIANCE + counts * _NOISE_FLOOR
        counts += _IMAGINARY_VOXELS
        covariances = (scatter + added_scatter[:, None, None] * np.eye(len(values))) / counts[:, None, None]
        shares = counts / np.bincount(classes, counts)[classes]
        return cls(classes, shares, means, covariances)

    @property
    def precisions(self) -> np.ndarray:
        """The inverse covariances (K, C, C)."""
        return np.linalg.inv(self.covariances)

    def split(self, counts: Sequence[int]) -> "Mixture":
        """Turn each class's one Gaussian into `counts` of them, spread along its widest direction."""
        classes = np.repeat(self.classes, counts)
        siblings = np.take(counts, classes)
        is_split = siblings > 1
        places = np.where(is_split, np.concatenate([np.linspace(-1, 1, count) for count in counts]), 0)
        variances, directions = np.linalg.eigh(self.covariances[classes])
        offsets = _SPLIT_OFFSET * places[:, None] * np.sqrt(variances[:, -1:]) * directions[:, :, -1]
        narrowing = np.where(is_split, _SPLIT_VARIANCE, 1)[:, None, None]
        return Mixture(
            classes, 1 / siblings, self.means[classes] + offsets, narrowing * self.covariances[classes]
        )

    def log_densities(self, values: np.ndarray) -> np.ndarray:
        """Return the logarithm (K, N) of each Gaussian's share times its density at `values` (C, N)."""
        precisions = self.precisions
        constants = np.log(self.shares) - np.linalg.slogdet(2 * np.pi * self.covariances)[1] / 2
        constants -= _NOISE_FLOOR * np.einsum("kcc->k", precisions) / 2
        centred = values - self.means[:, :, None].astype(np.float32)
        weighted = np.einsum("kab,kbn->kan", (-precisions / 2).astype(np.float32), centred)
        return np.einsum("kan,kan->kn", weighted, centred) + constants[:, None].astype(np.float32)

    def log_prior(self) -> float:
        """Return what the imaginary voxels add to the objective."""
        log_determinants = np.linalg.slogdet(self.covariances)[1]
        misfit = log_determinants + _IMAGINARY_VARIANCE * np.einsum("kcc->k", self.precisions)
        return float(_IMAGINARY_VOXELS * (np.log(self.shares) - misfit / 2).sum())

    def by_class(self, memberships: np.ndarray) -> np.ndarray:
        """Sum `memberships` (K, N) over the Gaussians of each class, giving (classes, N)."""
        class_count = self.classes[-1] + 1
        return np.array([memberships[self.classes == tissue].sum(axis=0) for tissue in range(class_count)])


def normalise_logs(logs: np.ndarray) -> np.ndarray:
    """Turn `logs` into probabilities over their first axis, in place, and return the log of their sum."""
    largest = logs.max(axis=0)
    logs -= largest
    np.maximum(logs, _LEAST_LOG, out=logs)
    np.exp(logs, out=logs)
    total = logs.sum(axis=0)
    logs /= total
    return largest + np.log(total)
