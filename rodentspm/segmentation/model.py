"""The unified model's fitted parameters, which `unified` finds and `classify` applies."""

from dataclasses import dataclass

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.registration.warp import Warp
from rodentspm.segmentation.bias import BiasBasis
from rodentspm.segmentation.mixture import Mixture
from rodentspm.segmentation.priors import Priors

LARGEST_VALUE = 20  # brain levels: values are clipped here, so that a spike cannot throw a Gaussian


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted model.

    Attributes
    ----------
    priors
        The tissue maps.
    mixture
        The Gaussians of the corrected values, in brain levels.
    log_weights
        The logarithm of the factor on each class's prior.
    warp
        The warp that takes the scan's voxels to the priors.
    bases, coefficients
        The cosines of each channel's bias field, and their coefficients.
    gains
        Each channel's level in the brain.
    history
        The objective per voxel after each step.
    converged
        Whether the objective had stopped rising when the fit ended.
    """

    priors: Priors
    mixture: Mixture
    log_weights: np.ndarray
    warp: Warp
    bases: list[BiasBasis]
    coefficients: list[np.ndarray]
    gains: np.ndarray
    history: list[float]
    converged: bool = True

    def correction(self, channel: int, grid: Grid) -> np.ndarray:
        """Return the factor that removes a channel's bias, on a `grid` with the scan's axes."""
        return np.exp(self.bases[channel].field_on(self.coefficients[channel], grid))
