"""Measure each method's false-positive rate in null studies, and its power against a planted blob.

Each study has two groups of smooth Gaussian noise in an ellipsoid of about 10,000 voxels, tested one-sided
with equal variances and 200 relabellings. The headline, which is what the summary of `analyse` calls
significant, is measured as `analyse` makes it: with unequal variances. One setting is repeated with heavy
tails: Student's t with 3 degrees of freedom for each scan's amplitude and for each voxel before smoothing.
Prints the tables of docs/validation.md.
"""

import argparse
import itertools
import logging
import multiprocessing
import os
import time
from multiprocessing.pool import Pool
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, stats

from rodentspm.images.grid import Grid
from rodentspm.stats.design.factorial import Factor, covariance_components
from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.stats.inference.fdr import q_values
from rodentspm.stats.inference.permutation import Permuter, permutation_p_values
from rodentspm.stats.inference.permuted_table import pooled_q
from rodentspm.stats.inference.relabelling import relabel
from rodentspm.stats.inference.significance import (
    are_significant,
    pass_cluster_fdr,
    with_confirmation,
    with_laxity,
)
from rodentspm.stats.inference.table import Threshold, tabulate
from rodentspm.stats.model.glm import fit_model
from rodentspm.stats.model.scan_store import ScanStore

THRESHOLDS = (0.001, 0.01)  # the cluster-forming p-values: the usual one, and a lax one
PERMUTATIONS = 200  # few, so that thousands of studies are affordable
LEVEL = 0.05  # a corrected p-value under this counts as a finding
HEAVY_DF = 3  # degrees of freedom of the heavy tails: the fewest whole ones with a finite variance
NULL_STUDIES_PER_PLANTED = 10  # power needs less precision than a false-positive rate

SHAPE = (27, 33, 23)  # voxels: just around the mask
MASK_RADII = (13.2, 16.2, 11.2)  # voxels: an ellipsoid of about 10,000
BLOB_PEAK = 2.5  # standard deviations of the noise
BLOB_FWHM = 8  # voxels

OFFSETS = np.indices(SHAPE).T - (np.array(SHAPE) - 1) / 2  # from the centre, with the axes reversed
MASK = (np.square(OFFSETS / MASK_RADII).sum(axis=-1) < 1).T
BLOB = (BLOB_PEAK * 0.5 ** (np.square(OFFSETS).sum(axis=-1) / (BLOB_FWHM / 2) ** 2)).T


class Setting(NamedTuple):
    """A kind of study: the animals in each group, the noise's FWHM in voxels, and its tails."""

    animals: int
    fwhm: float
    heavy_tails: bool = False

    @property
    def heading(self) -> str:
        """The heading of the setting's column."""
        heading = f"{self.animals}, {self.fwhm:g}"
        return f"{heading}, heavy" if self.heavy_tails else heading


GROUP_SIZES = (4, 6, 12)  # animals
NOISE_FWHMS = (1.5, 3, 6)  # voxels
SETTINGS = [Setting(animals, fwhm) for animals, fwhm in itertools.product(GROUP_SIZES, NOISE_FWHMS)]
SETTINGS.append(Setting(6, 3, heavy_tails=True))
SETTINGS += [Setting(3, 3), Setting(3, 6)]  # too few to permute


class Study(NamedTuple):
    """One simulated study. Its three fields together are its seed."""

    setting_index: int
    number: int
    planted: bool


def simulate_noise(random: np.random.Generator, setting: Setting) -> np.ndarray:
    """Return both groups' scans (scans, X, Y, Z) of smooth noise with unit variance.

    The smoothing wraps around, so that the noise is alike everywhere.
    """
    scans = 2 * setting.animals
    padded_shape = np.add(SHAPE, 2 * int(setting.fwhm))
    white: np.ndarray
    if setting.heavy_tails:
        white = random.standard_t(HEAVY_DF, (scans, *padded_shape)) / np.sqrt(HEAVY_DF / (HEAVY_DF - 2))
    else:
        white = random.standard_normal((scans, *padded_shape), np.float32)
    sigma = setting.fwhm / np.sqrt(8 * np.log(2))
    impulse = np.eye(61)[30]  # longer than any of the kernels
    smoothed_deviation = np.linalg.norm(ndimage.gaussian_filter1d(impulse, sigma)) ** 3
    smoothed = ndimage.gaussian_filter(white, (0, sigma, sigma, sigma), mode="wrap")
    noise = smoothed[:, : SHAPE[0], : SHAPE[1], : SHAPE[2]] / smoothed_deviation
    if setting.heavy_tails:
        noise = noise / np.sqrt(random.chisquare(HEAVY_DF, (scans, 1, 1, 1)))
    return np.asarray(noise, np.float32)


def smallest_p_values(images: np.ndarray, seed: int) -> dict[str, float]:
    """Test the first half of the images against the second, and return each method's smallest corrected p."""
    design = Design(np.repeat(np.eye(2), len(images) // 2, axis=0), ("A", "B"))
    contrast = Contrast("A > B", np.array([1, -1]))
    with ScanStore(Grid(SHAPE, np.eye(4)), MASK) as store:
        for image in images:
            store.add(image)
        field = fit_model(store, design, MASK).test(contrast).field
    heights = [field.height_uncorrected(threshold) for threshold in THRESHOLDS]
    relabellings = relabel(design, contrast, None, PERMUTATIONS, seed)
    null = Permuter(images[:, MASK], MASK, relabellings, True, design.error_df).run(heights, tfce=True)

    # The first relabelling is the true one, so its maxima are the observed ones.
    p_values = {
        "RFT peak": field.peak_p_fwe(null.maxima[0]),
        "perm. peak": permutation_p_values(null.maxima, null.maxima[0]),
        "perm. TFCE": permutation_p_values(null.enhanced_maxima, null.enhanced_maxima[0]),
    }
    for threshold, height, clusters in zip(THRESHOLDS, heights, null.above, strict=True):
        sizes = clusters["size"].observed
        p_values[f"RFT size, {threshold}"] = field.cluster_p_fwe(sizes, height)
        p_values[f"RFT FDR, {threshold}"] = q_values(field.cluster_p_uncorrected(sizes, height))
        for measure in ("size", "mass"):
            measured = clusters[measure]
            p_values[f"perm. {measure}, {threshold}"] = permutation_p_values(
                measured.maxima(), measured.observed
            )
        p_values[f"perm. FDR, {threshold}"] = pooled_q(clusters["size"], sizes, relabellings.smallest_p)
    return {method: float(np.min(values, initial=1)) for method, values in p_values.items()}


def headline_findings(images: np.ndarray, seed: int) -> dict[str, bool]:
    """Tell for each threshold whether the summary of `analyse` would call any cluster significant."""
    group = Factor("group", np.repeat([0, 1], len(images) // 2), unequal=True)
    components = covariance_components([group], np.arange(len(images)))
    design = Design(np.eye(2)[group.levels], ("A", "B"), components=components)
    contrast = Contrast("A > B", np.array([1, -1]))
    with ScanStore(Grid(SHAPE, np.eye(4)), MASK) as store:
        for image in images:
            store.add(image)
        model = fit_model(store, design, MASK)
    relabellings = relabel(design, contrast, None, PERMUTATIONS, seed)
    findings = {}
    for threshold in THRESHOLDS:
        table = with_laxity(tabulate(model.test(contrast), Threshold(threshold)), model.smoothness.fwhm.min())
        # Elsewhere permutation cannot change the answer.
        if table.lax_with and pass_cluster_fdr(table).any() and relabellings.smallest_p < LEVEL:
            table = with_confirmation(table, images[:, MASK], MASK, relabellings)
        findings[f"headline, {threshold}"] = bool(are_significant(table).any())
    return findings


def run_study(study: Study) -> dict[str, bool]:
    """Simulate and test a study, and tell for each method whether it finds anything."""
    setting = SETTINGS[study.setting_index]
    images = simulate_noise(np.random.default_rng(list(study)), setting)
    if study.planted:
        images[: setting.animals] += BLOB
    smallest = smallest_p_values(images, seed=study.number)
    by_method = {method: p < LEVEL for method, p in sorted(smallest.items())}
    return headline_findings(images, seed=study.number) | by_method


def count_findings(pool: Pool, study_count: int, *, planted: bool) -> pd.DataFrame:
    """Count the studies with a finding, in a row for each setting and a column for each method."""
    rows = []
    for setting_index in range(len(SETTINGS)):
        studies = [Study(setting_index, number, planted) for number in range(study_count)]
        rows.append(pd.DataFrame(pool.map(run_study, studies)).sum())
    return pd.DataFrame(rows)


def format_percentage(count: int, total: int, *, interval: bool) -> str:
    """Write a count as a percentage, if asked with its 95% confidence interval."""
    if not interval:
        return f"{100 * count / total:.0f}"
    low, high = stats.binomtest(count, total).proportion_ci()
    return f"{100 * count / total:.1f} ({100 * low:.1f}-{100 * high:.1f})"


def print_table(counts: pd.DataFrame, total: int, *, intervals: bool) -> None:
    """Print the counts as percentages in Markdown, with a line for each method."""
    headings = ["animals a group, FWHM", *(setting.heading for setting in SETTINGS)]
    print()
    print("| " + " | ".join(headings) + " |")
    print("|" + "|".join("---" for _ in headings) + "|")
    for method, row in counts.T.iterrows():
        cells = [format_percentage(count, total, interval=intervals) for count in row]
        print("| " + " | ".join([str(method), *cells]) + " |")


def print_summary(false_positives: pd.DataFrame, study_count: int, minutes: float) -> None:
    """Print permutation's worst family-wise error beside its bound, and its mean in large groups."""
    methods = [name for name in false_positives if name.startswith("perm.") and "FDR" not in name]
    rates = false_positives[methods] / study_count
    worst = rates.max(axis=None)
    allowed = stats.binom.ppf(1 - LEVEL / rates.size, study_count, LEVEL) / study_count
    largest = max(GROUP_SIZES)
    mean_in_largest = rates[[setting.animals == largest for setting in SETTINGS]].mean(axis=None)
    print()
    print(f"Permutation's FWE: at most {worst:.1%}, where {rates.size} cells allow {allowed:.1%}.")
    print(f"With {largest} a group it averages {mean_in_largest:.1%}. The study took {minutes:.0f} minutes.")


def main() -> None:
    """Run the null and the planted studies on all cores, and print their tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000, help="null studies for each setting")
    null_studies = parser.parse_args().studies
    planted_studies = null_studies // NULL_STUDIES_PER_PLANTED
    start = time.perf_counter()
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[variable] = "1"  # each worker has one core
    with multiprocessing.get_context("spawn").Pool(initializer=logging.disable) as pool:
        false_positives = count_findings(pool, null_studies, planted=False)
        true_positives = count_findings(pool, planted_studies, planted=True)
    print_table(false_positives, null_studies, intervals=True)
    print_table(true_positives, planted_studies, intervals=False)
    print_summary(false_positives, null_studies, minutes=(time.perf_counter() - start) / 60)


if __name__ == "__main__":
    main()
