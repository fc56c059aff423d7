"""Cluster permutation and TFCE beside nilearn's permuted_ols, on the same data, cores and permutations.

Twelve smooth images in the mouse's brain mask at 0.15 mm. Each tool runs in this process, from the array to
its p-values, after a run to warm up. Ours also counts peaks and cluster mass.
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
from rodentspm.stats.inference.permutation import Permuter, share_reaching
from rodentspm.stats.inference.relabelling import relabel

SCANS, THRESHOLD = 12, 0.001


def permutation(bench: Bench) -> Iterator[Row]:
    template, warnings.showwarning = load_template_set("mouse"), lambda *_, **__: None
    grid = Grid.covering(template.mask.grid.corners(), 0.15)
    mask = template.mask_on(grid)
    noise = np.random.default_rng(0).standard_normal((SCANS, *grid.shape), np.float32)
    values = ndimage.gaussian_filter(noise, (0, 1.5, 1.5, 1.5))[:, mask]
    design = Design(np.repeat(np.eye(2), SCANS // 2, axis=0), ("A", "B"))
    masker = NiftiMasker(make_image(mask, grid)).fit()

    def ours(permutations: int, tfce: bool) -> object:
        relabellings = relabel(design, Contrast("A > B", np.array([1, -1])), None, permutations, 0)
        heights = [] if tfce else [stats.t.isf(THRESHOLD, SCANS - 2)]
        null = Permuter(values, mask, relabellings, True, SCANS - 2).run(heights, tfce=tfce)
        if tfce:
            return share_reaching(null.enhanced_maxima, null.enhanced)
        return [share_reaching(one.maxima(), one.observed) for one in null.above[0].values()]

    def peer(permutations: int, tfce: bool) -> object:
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

    for name, count in {"clusters": 900, "TFCE": 100}.items():
        for tool in (ours, peer):
            tool(4, name == "TFCE")
        own, theirs = (timed(tool, count, name == "TFCE")[0] for tool in (ours, peer))
        yield Row(f"{count} permutations of {name}", own, "", "nilearn's permuted_ols", theirs)
