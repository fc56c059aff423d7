"""The intensities of each tissue class, as a mixture of Gaussians over one or more channels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# Every Gaussian starts with this many imaginary voxels, so that one that empties stays finite.
_IMAGINARY_VOXELS = 2.0
_IMAGINARY_VARIANCE = 0.1**2  # in squared brain levels
_NOISE_FLOOR = 0.01**2


@dataclass(frozen=True, eq=False)
class Mixture:
    """For K Gaussians: the class of each, its share of that class, its mean (K, C) and
    covariance (K, C, C).
    """

    classes: np.ndarray
    shares: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @classmethod
    def fit(cls, classes: np.ndarray, values: np.ndarray, memberships: np.ndarray) -> "Mixture":
        """The best parameters for `values` (C, N), given each Gaussian's `memberships` (K, N)."""
        counts = memberships.sum(axis=1, dtype=float)
        means = np.einsum("kn,cn->kc", memberships, values) / counts.clip(1e-20)[:, None]
        centred = values - means[:, :, None].astype(np.float32)
        scatter = np.einsum("kan,kbn->kab", centred * memberships[:, None], centred)
        added = _IMAGINARY_VOXELS * _IMAGINARY_VARIANCE + counts * _NOISE_FLOOR
        counts += _IMAGINARY_VOXELS
        covariances = (scatter + added[:, None, None] * np.eye(len(values))) / counts[:, None, None]
        return cls(classes, counts / np.bincount(classes, counts)[classes], means, covariances)

    @property
    def precisions(self) -> np.ndarray:
        """The inverse covariances."""
        return np.linalg.inv(self.covariances)

    def split(self, counts: Sequence[int]) -> "Mixture":
        """Turn each class's one Gaussian into `counts` of them, spread along its widest direction."""
        classes = np.repeat(self.classes, counts)
        places = np.concatenate([np.linspace(-1, 1, count) * (count > 1) for count in counts])
        variances, directions = np.linalg.eigh(self.covariances[classes])
        means = (
            self.means[classes] + 0.6 * places[:, None] * np.sqrt(variances[:, -1:]) * directions[:, :, -1]
        )
        narrowing = np.where(np.take(counts, classes) > 1, 0.64, 1)[:, None, None]
        return Mixture(classes, 1 / np.take(counts, classes), means, narrowing * self.covariances[classes])

    def log_densities(self, values: np.ndarray) -> np.ndarray:
        """The logarithm (K, N) of each Gaussian's share times its density at `values` (C, N)."""
        precisions = self.precisions
        constants = np.log(self.shares) - np.linalg.slogdet(2 * np.pi * self.covariances)[1] / 2
        constants -= _NOISE_FLOOR * np.einsum("kcc->k", precisions) / 2
        centred = values - self.means[:, :, None].astype(np.float32)
        pulled = np.einsum("kab,kbn->kan", (-precisions / 2).astype(np.float32), centred)
        return np.einsum("kan,kan->kn", pulled, centred) + constants[:, None].astype(np.float32)

    def log_prior(self) -> float:
        """What the imaginary voxels add to the objective."""
        spread = np.linalg.slogdet(self.covariances)[1] + _IMAGINARY_VARIANCE * np.einsum(
            "kcc->k", self.precisions
        )
        return float(_IMAGINARY_VOXELS * (np.log(self.shares) - spread / 2).sum())

    def by_class(self, memberships: np.ndarray) -> np.ndarray:
        """Sum rows (K, N) over the Gaussians of each class."""
        return np.array([memberships[self.classes == one].sum(axis=0) for one in range(self.classes[-1] + 1)])


def normalise_logs(logs: np.ndarray) -> np.ndarray:
    """Turn `logs` into probabilities over their first axis, in place, and return the log of their sum."""
    largest = logs.max(axis=0)
    logs -= largest
    np.exp(np.maximum(logs, -50, out=logs), out=logs)  # denormal numbers are slow
    total = logs.sum(axis=0)
    logs /= total
    return largest + np.log(total)
