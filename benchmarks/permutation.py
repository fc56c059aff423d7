"""Cluster permutation and TFCE beside nilearn's permuted_ols, on the same data, cores and permutations.

The data are twelve smooth images in the mouse's brain mask at 0.15 mm. Each tool runs in this process, from
the array to its p-values, after a run to warm up. rodentspm also counts peaks and cluster mass.
"""

import os
import warnings
from collections.abc import Iterator

import numpy as np
from bench import Bench, Row, timed
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols
from scipy import ndimage, stats

from rodentspm.images.grid import Grid
from rodentspm.images.writing import make_image
from rodentspm.spaces.template_set import load_template_set
from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.stats.inference.permutation import Permuter, permutation_p_values
from rodentspm.stats.inference.relabelling import relabel

SCANS = 12  # two groups of six, which have 924 relabellings
ERROR_DF = SCANS - 2  # less the two groups' means
VOXEL_MM = 0.15  # of the grid
NOISE_SIGMA_VOXELS = 1.5  # an FWHM of 3.5 voxels, as smooth as smoothed scans
THRESHOLD = 0.001  # the cluster-forming p-value
PERMUTATIONS = {"clusters": 900, "TFCE": 100}  # TFCE gets fewer, since each takes longer
WARM_UP_PERMUTATIONS = 4  # only to compile and import


def ignore_warning(*arguments: object, **options: object) -> None:
    """Show nothing, in place of `warnings.showwarning`."""


def permutation(bench: Bench) -> Iterator[Row]:
    """Time both tools on cluster sizes, and then on TFCE."""
    warnings.showwarning = ignore_warning
    template = load_template_set("mouse")
    grid = Grid.covering(template.mask.grid.corners(), VOXEL_MM)
    mask = template.mask_on(grid)
    noise = np.random.default_rng(0).standard_normal((SCANS, *grid.shape), np.float32)
    values = ndimage.gaussian_filter(noise, NOISE_SIGMA_VOXELS, axes=(1, 2, 3))[:, mask]
    design = Design(np.repeat(np.eye(2), SCANS // 2, axis=0), ("A", "B"))
    masker = NiftiMasker(make_image(mask, grid)).fit()

    def permute_by_rodentspm(permutations: int, tfce: bool) -> object:
        relabellings = relabel(design, Contrast("A > B", np.array([1, -1])), None, permutations, 0)
        heights = [] if tfce else [stats.t.isf(THRESHOLD, ERROR_DF)]
        null = Permuter(values, mask, relabellings, True, ERROR_DF).run(heights, tfce=tfce)
        if tfce:
            assert null.enhanced is not None
            return permutation_p_values(null.enhanced_maxima, null.enhanced)
        return [
            permutation_p_values(measure.maxima(), measure.observed) for measure in null.above[0].values()
        ]

    def permute_by_peer(permutations: int, tfce: bool) -> object:
        options = {"tfce": True} if tfce else {"threshold": THRESHOLD}
        return permuted_ols(
            design.matrix[:, :1],
            values,
            n_perm=permutations,
            two_sided_test=False,
            random_state=0,
            n_jobs=os.cpu_count(),
            masker=masker,
            **options,
        )

    for name, count in PERMUTATIONS.items():
        tfce = name == "TFCE"
        permute_by_rodentspm(WARM_UP_PERMUTATIONS, tfce)
        permute_by_peer(WARM_UP_PERMUTATIONS, tfce)
        cost, _ = timed(permute_by_rodentspm, count, tfce)
        peer_cost, _ = timed(permute_by_peer, count, tfce)
        yield Row(f"{count} permutations of {name}", cost, "", "nilearn's permuted_ols", peer_cost)
