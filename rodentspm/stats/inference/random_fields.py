"""P-values of peaks, clusters and sets in a smooth random field.

Euler characteristic densities: Worsley et al. (1996), Human Brain Mapping 4:58, Table II.
Conjunctions: Worsley and Friston (2000), Statistics and Probability Letters 47:135.
Cluster and set level: Friston et al. (1994), Human Brain Mapping 1:210, and (1996), NeuroImage 4:223.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize, special

from rodentspm.stats.model.smoothness import ROUGHNESS

_EPSILON = np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class RandomField:
    """A Z, T or F field under the null, searched over `resels` (R0 to R3) and `voxels`.

    `df` is (effect, error). `resels_per_voxel` turns cluster sizes into resels. With a `minimum_of`
    above 1, it is the minimum of that many independent fields.
    """

    stat: Literal["Z", "T", "F"]
    df: tuple[float, float]
    resels: np.ndarray
    voxels: float = np.inf
    resels_per_voxel: float = 1.0
    minimum_of: int = 1

    @property
    def exists(self) -> bool:
        """With fewer error degrees of freedom than dimensions, the field is singular and the theory void."""
        return self.stat == "Z" or self.df[1] >= self._dimensions

    def p_uncorrected(self, height: np.ndarray | float) -> np.ndarray:
        """The chance that one voxel exceeds `height`."""
        return self._tail(np.asarray(height, float)) ** self.minimum_of

    def height_uncorrected(self, p: float) -> float:
        """The height that one voxel exceeds with probability `p`."""
        p **= 1 / self.minimum_of
        if self.stat == "Z":
            return float(-special.ndtri(p))
        effect, error = self.df
        if self.stat == "T":
            return float(-special.stdtrit(error, p))
        return float(error / effect * (1 / special.betaincinv(error / 2, effect / 2, p) - 1))

    def ec_densities(self, height: np.ndarray | float) -> np.ndarray:
        """The densities (4, ...) in 0 to 3 dimensions, per resel."""
        height = np.asarray(height, float)
        shapes = _f_densities(height, *self.df) if self.stat == "F" else self._t_densities(height)
        higher = [shape * (ROUGHNESS / (2 * np.pi)) ** (d / 2) for d, shape in enumerate(shapes, 1)]
        single = np.maximum([self._tail(height), *higher], _EPSILON)
        return single if self.minimum_of == 1 else _densities_of_minimum(single, self.minimum_of)

    def expected_clusters(self, height: np.ndarray | float) -> np.ndarray:
        """The expected Euler characteristic above `height`."""
        # A mask with many holes has negative counts, which must not make an expectation negative.
        return np.maximum(np.tensordot(self.resels, self.ec_densities(height), 1), _EPSILON)

    def expected_cluster_size(self, height: float) -> float:
        """The expected number of voxels in a cluster."""
        densities = self.ec_densities(height)
        return float(densities[0] / densities[self._dimensions] / self.resels_per_voxel)

    def peak_p_fwe(self, height: np.ndarray | float) -> np.ndarray:
        """The chance of any voxel above `height`: the smaller of the field's and Bonferroni's."""
        bonferroni = self.voxels * np.maximum(self.p_uncorrected(height), np.finfo(float).tiny)
        return np.minimum(-np.expm1(-self.expected_clusters(height)) if self.exists else 1, bonferroni)

    def height_fwe(self, p: float) -> float:
        """The height at which `peak_p_fwe` is `p`."""
        expected = -np.log1p(-p)
        bonferroni = self.height_uncorrected(p / self.voxels) if self.voxels < np.inf else np.inf
        if not self.exists:
            return bonferroni
        # The Euler characteristic is not monotone at low heights, so take its last crossing.
        lowest = self.height_uncorrected(min(p, 0.25))
        heights = lowest + max(lowest, 1) * (np.geomspace(1, 1e6, 600) - 1)
        above = np.flatnonzero(self.expected_clusters(heights) > expected)
        if not above.size:
            return min(float(heights[0]), bonferroni)
        if above[-1] == heights.size - 1:
            return bonferroni
        crossing = optimize.brentq(
            lambda u: self.expected_clusters(u) - expected, *heights[above[-1] : above[-1] + 2]
        )
        return min(float(crossing), bonferroni)

    def cluster_p_uncorrected(self, size: np.ndarray | float, height: float) -> np.ndarray:
        """The chance that one cluster above `height` has `size` voxels or more."""
        half = self._dimensions / 2
        relative = special.gamma(half + 1) * np.asarray(size) / self.expected_cluster_size(height)
        return np.exp(-(relative ** (1 / half)))

    def cluster_p_fwe(self, size: np.ndarray | float, height: float) -> np.ndarray:
        """The chance of any cluster of `size` voxels or more."""
        return -np.expm1(-self.expected_clusters(height) * self.cluster_p_uncorrected(size, height))

    def set_p(self, count: int, extent: float, height: float) -> float:
        """The chance of `count` or more clusters of at least `extent` voxels."""
        if count == 1 and extent == 0:
            return float(self.peak_p_fwe(height))
        expected = self.expected_clusters(height) * self.cluster_p_uncorrected(extent, height)
        return float(special.gammainc(count, expected))

    @property
    def _dimensions(self) -> int:
        return max(1, int(np.flatnonzero(self.resels)[-1]))

    def _tail(self, height: np.ndarray) -> np.ndarray:
        if self.stat == "Z":
            return special.ndtr(-height)
        if self.stat == "T":
            return special.stdtr(self.df[1], -height)
        return special.fdtrc(*self.df, np.maximum(height, 0))

    def _t_densities(self, t: np.ndarray) -> list[np.ndarray]:
        if self.stat == "Z":
            decay, slope, curve = np.exp(-(t**2) / 2), 1.0, 1.0
        else:
            v = self.df[1]
            decay = np.exp((1 - v) / 2 * np.log1p(t**2 / v))
            slope = np.exp(special.gammaln((v + 1) / 2) - special.gammaln(v / 2)) / np.sqrt(v / 2)
            curve = (v - 1) / v
        return [decay * shape / np.sqrt(2 * np.pi) for shape in (1, slope * t, curve * t**2 - 1)]


def _densities_of_minimum(single: np.ndarray, count: int) -> np.ndarray:
    """Suitably weighted, the densities of independent fields multiply as power series do."""
    weights = (np.sqrt(np.pi) / special.gamma(np.arange(1, 5) / 2)).reshape(4, *[1] * (single.ndim - 1))
    series = product = single * weights
    for _ in range(count - 1):
        product = np.array([sum(product[k] * series[d - k] for k in range(d + 1)) for d in range(4)])
    return product / weights


def _f_densities(f: np.ndarray, k: float, v: float) -> list[np.ndarray]:
    x = np.maximum(k * f / v, _EPSILON)
    polynomials = (
        1,
        (v - 1) * x - (k - 1),
        (v - 1) * (v - 2) * x**2 - (2 * v * k - v - k - 1) * x + (k - 1) * (k - 2),
    )
    shared = -(v + k - 2) / 2 * np.log1p(x) - special.gammaln(v / 2) - special.gammaln(k / 2)
    return [
        polynomial
        * 2 ** (1 - d / 2)
        * np.exp(shared + special.gammaln((v + k - d) / 2) + (k - d) / 2 * np.log(x))
        for d, polynomial in enumerate(polynomials, 1)
    ]
