"""Each method's false-positive rate in null studies, and its power against a planted blob.

Two groups of smooth Gaussian noise in an ellipsoid of about 10,000 voxels, tested one-sided with equal
variances and 200 relabellings. One setting is repeated with heavy tails: Student's t with 3 degrees of
freedom for each scan's amplitude and for each voxel before smoothing.
Prints the tables of docs/validation.md.
"""

import argparse
import itertools
import logging
import multiprocessing
import os
import time

import numpy as np
import pandas as pd
from scipy import ndimage, stats

from rodentspm.images.grid import Grid
from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.stats.inference.fdr import q_values
from rodentspm.stats.inference.permutation import Permuter, share_reaching
from rodentspm.stats.inference.permuted_table import pooled_q
from rodentspm.stats.inference.relabelling import relabel
from rodentspm.stats.model.glm import fit_model
from rodentspm.stats.model.scan_store import ScanStore

SHAPE, THRESHOLDS, PERMUTATIONS, LEVEL = (27, 33, 23), (0.001, 0.01), 200, 0.05
OFFSETS = np.indices(SHAPE).T - (np.array(SHAPE) - 1) / 2
MASK = (np.square(OFFSETS / (13.2, 16.2, 11.2)).sum(axis=-1) < 1).T
# Its peak is 2.5 deviations of the noise, and its FWHM 8 voxels.
BLOB = (2.5 * 0.5 ** (np.square(OFFSETS).sum(axis=-1) / 16)).T
SETTINGS = [*itertools.product((4, 6, 12), (1.5, 3, 6), [False]), (6, 3, True)]


def noise(random: np.random.Generator, scans: int, fwhm: float, heavy: bool) -> np.ndarray:
    """Of unit variance, and wrapped so that it is alike everywhere."""
    shape = np.add(SHAPE, 2 * int(fwhm))
    white = (
        random.standard_t(3, (scans, *shape)) / np.sqrt(3)
        if heavy
        else random.standard_normal((scans, *shape), np.float32)
    )
    sigma = fwhm / np.sqrt(8 * np.log(2))
    gain = np.linalg.norm(ndimage.gaussian_filter1d(np.eye(61)[30], sigma)) ** 3
    fields = (
        ndimage.gaussian_filter(white, (0, *[sigma] * 3), mode="wrap")[:, : SHAPE[0], : SHAPE[1], : SHAPE[2]]
        / gain
    )
    return np.float32(fields / np.sqrt(random.chisquare(3, (scans, 1, 1, 1))) if heavy else fields)


def one_study(job: tuple[int, int, bool]) -> dict[str, bool]:
    """Whether each method finds anything."""
    setting, number, planted = job
    (animals, fwhm, heavy), random = SETTINGS[setting], np.random.default_rng([setting, number, planted])
    images = noise(random, 2 * animals, fwhm, heavy)
    images[:animals] += planted * BLOB
    design = Design(np.repeat(np.eye(2), animals, axis=0), ("A", "B"))
    contrast = Contrast("A > B", np.array([1, -1]))
    with ScanStore(Grid(SHAPE, np.eye(4)), MASK) as store:
        for image in images:
            store.add(image)
        field = fit_model(store, design, MASK).test(contrast).field
    heights = list(map(field.height_uncorrected, THRESHOLDS))
    relabellings = relabel(design, contrast, None, PERMUTATIONS, number)
    null = Permuter(images[:, MASK], MASK, relabellings, True, design.error_df).run(heights, tfce=True)
    least = {
        "RFT peak": field.peak_p_fwe(null.maxima[0]),
        "perm. peak": share_reaching(null.maxima, null.maxima[0]),
        "perm. TFCE": share_reaching(null.enhanced_maxima, null.enhanced_maxima[0]),
    }
    for p, height, above in zip(THRESHOLDS, heights, null.above, strict=True):
        sizes = above["size"].observed
        least[f"RFT size, {p}"] = field.cluster_p_fwe(sizes, height).min(initial=1)
        least[f"RFT FDR, {p}"] = q_values(field.cluster_p_uncorrected(sizes, height)).min(initial=1)
        for measure in ("size", "mass"):
            least[f"perm. {measure}, {p}"] = share_reaching(
                above[measure].maxima(), above[measure].observed
            ).min(initial=1)
        least[f"perm. FDR, {p}"] = pooled_q(above["size"], sizes, relabellings.smallest_p).min(initial=1)
    return {method: bool(p < LEVEL) for method, p in sorted(least.items())}


def print_table(counts: pd.DataFrame, total: int, intervals: bool) -> None:
    names = [f"{animals}, {fwhm:g}" + ", heavy" * heavy for animals, fwhm, heavy in SETTINGS]
    print("\n| " + " | ".join(["animals a group, FWHM", *names]) + " |\n" + "|---" * (len(names) + 1) + "|")
    for method, row in counts.T.iterrows():
        ends = (stats.binomtest(count, total).proportion_ci() for count in row)
        cells = (
            f"{100 * count / total:.1f} ({100 * low:.1f}-{100 * high:.1f})"
            if intervals
            else f"{100 * count / total:.0f}"
            for count, (low, high) in zip(row, ends, strict=True)
        )
        print("| " + " | ".join([str(method), *cells]) + " |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000, help="null studies for each setting")
    studies, start = parser.parse_args().studies, time.perf_counter()
    os.environ.update(dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))
    with multiprocessing.get_context("spawn").Pool(initializer=logging.disable) as pool:
        errors, power = (
            pd.DataFrame(
                [
                    pd.DataFrame(pool.map(one_study, [(setting, n, planted) for n in range(count)])).sum()
                    for setting in range(len(SETTINGS))
                ]
            )
            for count, planted in ((studies, False), (studies // 10, True))
        )
    print_table(errors, studies, intervals=True)
    print_table(power, studies // 10, intervals=False)
    family_wise = (
        errors[[name for name in errors if name.startswith("perm.") and "FDR" not in name]] / studies
    )
    bound = stats.binom.ppf(1 - LEVEL / family_wise.size, studies, LEVEL) / studies
    large = family_wise[[animals == 12 for animals, _, _ in SETTINGS]].mean(axis=None)
    print(
        f"\nPermutation's FWE: at most {family_wise.max(axis=None):.1%}, where {family_wise.size} cells "
        f"allow {bound:.1%}."
    )
    print(
        f"With 12 a group it averages {large:.1%}. The study took {(time.perf_counter() - start) / 60:.0f} "
        "minutes."
    )


if __name__ == "__main__":
    main()
