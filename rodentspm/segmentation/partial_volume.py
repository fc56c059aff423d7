"""Dividing the brain among its tissues, by the share of each voxel that each one fills.

A rodent's tracts and ventricles are about as thin as a voxel, and white matter is hardly darker than grey. A
free Gaussian for each tissue then takes the mixed voxels and whatever else fits nowhere, by an amount that
depends on the rest of the brain. Here a voxel is made of a few equal parts, each of one tissue (Van Leemput
et al. 2003, IEEE TMI 22:105). Its expected value is the mean of its parts', and all voxels have one noise. So
a tissue has nothing to gain by being wide, and where the scan says nothing its share is that of its map.

There are T tissues, M mixes of them that can fill a voxel, C channels and N voxels.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from rodentspm.kernels.filters import gaussian
from rodentspm.spaces.template_set import CSF

_PARTS = 3  # of a voxel: more resolve finer shares, in more time
_CONCENTRATION = 1.5  # of the Polya prior on the parts: lower makes a voxel likelier to be of one tissue
_LEAST_SHARE = 0.007  # is added to every map, so that the scan can show a tissue where the map has none
_GREY_BEYOND_MAPS = 1e-4  # is added to grey matter's map, which then takes any brain that lies beyond them
_OUTLIER_DENSITY = 2e-4  # of a mix's peak: a value 4 deviations from every mix, as in a vessel, says nothing
_LARGEST_DISTANCE = 80  # squared deviations: larger ones lead to denormal numbers, which are slow
_NOISE_FLOOR = 0.01**2  # squared brain levels, so that a scan with no noise does not make every voxel odd
_FEWEST_VOXELS = 100  # with fewer, the means cannot be fitted, and the maps alone decide
_FITTED_VOXELS = 60_000  # are plenty for a few means and one covariance
_ITERATIONS = 12  # of expectation and maximisation, for each estimate of the gain
_RESOLVED_DISTANCE = 4  # noise deviations from grey matter, beyond which fluid's mixes can be told apart
_PURE_QUANTILE = 0.75  # of the voxels that fluid mostly fills: those beyond it are taken to be pure
_GAIN_ROUNDS = 2  # the second estimate of the gain profits from the first classification
_GAIN_SIGMA = 0.13  # brain sizes, 1 mm in a mouse: wider than any tract, so that the gain cannot hide one
_GAIN_REACH = 2.5  # deviations from its expected value within which a voxel counts towards the gain
_UNIT_GAIN_WEIGHT = 1e-4  # of a voxel, so that the gain is 1 where no voxel counts
_VOXELS_AT_ONCE = 2**18  # bounds the memory of the mixes' probabilities


def tissue_shares(
    values: np.ndarray, maps: np.ndarray, inside: np.ndarray, brain_size_voxels: np.ndarray
) -> np.ndarray:
    """Estimate each tissue's share (T, X, Y, Z) of the brain in each voxel. The shares add up to 1.

    `values` (C, X, Y, Z) are in brain levels, and `maps` (T, X, Y, Z) are the tissue maps, warped onto the
    same grid. The values count only `inside` a mask of voxels that are wholly brain. `brain_size_voxels` (3,)
    is the brain's size in voxels along each axis.
    """
    shares = maps + np.float32(_LEAST_SHARE) * maps.sum(axis=0)
    shares[0] += np.float32(_GREY_BEYOND_MAPS)
    shares /= shares.sum(axis=0)
    inside = inside & np.isfinite(values).all(axis=0)
    priors = shares[:, inside]
    measured = values[:, inside]
    if priors.shape[1] < _FEWEST_VOXELS:
        return shares

    sample = np.s_[:, :: max(1, priors.shape[1] // _FITTED_VOXELS)]
    tissues = _Tissues.regressed(measured[sample], priors[sample])
    estimate = priors
    for _ in range(_GAIN_ROUNDS):
        corrected = measured / tissues.local_gain(measured, estimate, inside, _GAIN_SIGMA * brain_size_voxels)
        tissues = tissues.fitted(corrected[sample], priors[sample])
        estimate = tissues.shares(corrected, priors)
    shares[:, inside] = estimate
    return shares


@dataclass(frozen=True, eq=False)
class _Tissues:
    """The `means` (T, C) of the pure tissues, and the `covariance` (C, C) of the noise."""

    means: np.ndarray
    covariance: np.ndarray

    @classmethod
    def regressed(cls, values: np.ndarray, priors: np.ndarray) -> "_Tissues":
        """Start from the regression of the `values` (C, N) on the `priors` (T, N)."""
        means = np.linalg.lstsq(priors.T.astype(float), values.T.astype(float), rcond=1e-6)[0]
        residuals = values - np.einsum("tc,tn->cn", means, priors)
        return cls(means, _with_noise_floor(np.einsum("an,bn->ab", residuals, residuals) / values.shape[1]))

    def fitted(self, values: np.ndarray, priors: np.ndarray) -> "_Tissues":
        """Refit the means and the noise to `values` (C, N), by expectation and maximisation."""
        fractions = _parts(len(priors)) / _PARTS
        mix_priors = _mix_priors(priors)
        tissues = self
        for _ in range(_ITERATIONS):
            joint = mix_priors * tissues._densities(values)
            memberships = joint / (joint.sum(axis=0) + np.float32(_OUTLIER_DENSITY))
            counts = memberships.sum(axis=1, dtype=float)
            sums = np.einsum("mn,cn->mc", memberships, values, dtype=float)
            # One imaginary voxel of each tissue keeps the mean of a tissue that is absent where it was.
            normal_matrix = fractions.T @ (counts[:, None] * fractions) + np.eye(len(priors))
            means = np.linalg.solve(normal_matrix, fractions.T @ sums + tissues.means)
            means = tissues._with_pure_fluid(means, values, np.einsum("mt,mn->tn", fractions, memberships))
            residuals = values - (fractions @ means).astype(np.float32)[:, :, None]
            scatter = np.einsum("man,mbn->ab", residuals * memberships[:, None], residuals, dtype=float)
            tissues = _Tissues(means, _with_noise_floor(scatter / max(counts.sum(), 1)))
        return tissues

    def shares(self, values: np.ndarray, priors: np.ndarray) -> np.ndarray:
        """Return the posterior mean (T, N) of each tissue's share of each voxel."""
        fractions = (_parts(len(priors)) / _PARTS).astype(np.float32)
        shares = np.empty_like(priors)
        for start in range(0, priors.shape[1], _VOXELS_AT_ONCE):
            voxels = np.s_[:, start : start + _VOXELS_AT_ONCE]
            likelihoods = self._densities(values[voxels]) + np.float32(_OUTLIER_DENSITY)
            joint = _mix_priors(priors[voxels]) * likelihoods
            shares[voxels] = np.einsum("mt,mn->tn", fractions, joint) / joint.sum(axis=0)
        return shares

    def local_gain(
        self, values: np.ndarray, shares: np.ndarray, inside: np.ndarray, sigma: np.ndarray
    ) -> np.ndarray:
        """Estimate the smooth factor (C, N) between `values` and what these `shares` of the tissues predict.

        One region's grey matter is brighter than another's, by more than a bias field can follow. The N
        voxels are those of the mask `inside`, and `sigma` (3,) is in voxels.
        """
        expected = np.einsum("tc,tn->cn", self.means.astype(np.float32), shares)
        deviations = np.sqrt(np.diag(self.covariance))[:, None]
        is_usual = (np.abs(values - expected) < _GAIN_REACH * deviations).all(axis=0)
        sums = np.zeros((2, len(values), *inside.shape), np.float32)
        sums[:, :, inside] = np.array([values, expected]) * expected * is_usual + _UNIT_GAIN_WEIGHT
        products, squares = gaussian(sums, sigma)[:, :, inside]
        return products / squares

    def _with_pure_fluid(self, means: np.ndarray, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Draw the mean of CSF back, if it lies beyond nearly all the `values` of the voxels that CSF fills.

        A wide ventricle would otherwise fit as well as a mix of grey matter and a yet brighter fluid. Tracts
        are not treated so, since they may fill no voxel purely.
        """
        if len(means) <= CSF:
            return means
        grey = means[0]
        contrast = means[CSF] - grey
        direction = np.linalg.solve(self.covariance, contrast)
        squared_distance = contrast @ direction
        filled = values[:, shares[CSF] > 0.5]
        if squared_distance < _RESOLVED_DISTANCE**2 or filled.shape[1] <= _FEWEST_VOXELS:
            return means
        reached = np.einsum("c,cn->n", direction / squared_distance, filled - grey[:, None])
        means = means.copy()
        means[CSF] = grey + min(np.quantile(reached, _PURE_QUANTILE), 1) * contrast
        return means

    def _densities(self, values: np.ndarray) -> np.ndarray:
        """Return each mix's Gaussian (M, N) at `values` (C, N), as a share of its peak."""
        whitening = np.linalg.inv(np.linalg.cholesky(self.covariance))
        mix_means = (_parts(len(self.means)) / _PARTS @ self.means @ whitening.T).astype(np.float32)
        whitened = np.einsum("ab,bn->an", whitening.astype(np.float32), values)
        distances = np.square(whitened - mix_means[:, :, None]).sum(axis=1)
        return np.exp(-0.5 * np.minimum(distances, _LARGEST_DISTANCE))


def _with_noise_floor(covariance: np.ndarray) -> np.ndarray:
    return covariance + _NOISE_FLOOR * np.eye(len(covariance))


@cache
def _parts(tissue_count: int) -> np.ndarray:
    """List the mixes (M, T), by how many of a voxel's parts each tissue fills."""
    mixes = combinations_with_replacement(range(tissue_count), _PARTS)
    return np.array([np.bincount(mix, minlength=tissue_count) for mix in mixes])


def _mix_priors(priors: np.ndarray) -> np.ndarray:
    """Return each mix's Dirichlet-multinomial probability (M, N), whose mean shares are `priors` (T, N)."""
    mixes = _parts(len(priors))
    weights = np.ones((len(mixes), priors.shape[1]), np.float32)
    for mix, weight in zip(mixes, weights, strict=True):
        for prior, count in zip(priors, mix, strict=True):
            for earlier in range(count):
                weight *= (np.float32(_CONCENTRATION) * prior + earlier) / (earlier + 1)
    return weights / weights.sum(axis=0)
