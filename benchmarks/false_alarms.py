"""Measure how often the checks of a study fail on sound studies, and how often they name a spoilt scan.

Simulated studies have 4, 6 or 12 animals a group, with a weight, a date and a scanner that are drawn at
random. Real ones are random subsets of the smoothed scans in finished analyses of two groups.
Prints the table of docs/validation.md.
"""

import argparse
import json
import logging
import multiprocessing
import os
import tempfile
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

import rodentspm
from rodentspm.images.grid import Grid
from rodentspm.images.resampling import resample
from rodentspm.images.writing import make_image
from rodentspm.spaces.template_set import load_template_set

VOXEL_SIZE = 0.4  # mm: coarse, so that hundreds of studies are affordable
GROUP_SIZES = (4, 6, 12)  # animals
KINDS = ("plain", "an effect", "a covariate", "coil gradients", "unscaled", "paired", "unequal variance")
PATCH_RADIUS = 1.5  # mm: the spoilt patch is about 3% of a mouse's brain
PATCH_LOSS = 0.5  # of the signal there
QUICK = {"regions": "none", "permutations": 100, "normalised": True}  # neither bears on the checks


class Trial(NamedTuple):
    """One study: a kind of simulation or a results folder, its seed, and whether one scan is spoilt."""

    source: str
    seed: int
    spoilt: bool = False


@cache
def anatomy() -> tuple[np.ndarray, Grid]:
    """Return the bundled mouse brain with a mean of 1, and its grid."""
    template = load_template_set("mouse")
    grid = Grid.covering(template.mask.grid.corners(), VOXEL_SIZE)
    values = resample(template.image, grid).data * template.mask_on(grid)
    return values / values[values > 0].mean(), grid


def smooth_noise(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Return noise of unit variance, smoothed by a voxel."""
    noise = ndimage.gaussian_filter(random.standard_normal(shape), 1)
    return noise / noise.std()


def simulated_study(kind: str, random: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Simulate a sound study of one kind. Return its table, and the options that suit it."""
    brain, grid = anatomy()
    # Four pairs are no sound study: they can never be significant, and are told so.
    size = int(random.choice(GROUP_SIZES[1:] if kind == "paired" else GROUP_SIZES))
    positions = grid.positions()
    in_striatum = np.linalg.norm(positions.T - (-2, 0.5, -3.2), axis=-1).T < 1
    animals = [0.03 * smooth_noise(random, grid.shape) for _ in range(2 * size)]
    rows = []
    for number in range(2 * size):
        is_treated = number < size
        animal = number % size if kind == "paired" else number
        variation = animals[animal] * (2 if kind == "unequal variance" and is_treated else 1)
        gain = 1 + variation + 0.1 * in_striatum * (kind == "an effect" and is_treated)
        if kind == "coil gradients":
            gain = gain * np.exp(np.tensordot(random.normal(0, 0.01, 3), positions, 1))
        noise = random.lognormal(np.log(0.04), 0.15) * random.standard_normal(grid.shape)
        values = random.lognormal(0, 0.15) * (brain * gain + (brain > 0) * noise)
        rows.append(
            {
                "image": make_image(values.astype(np.float32), grid, "mouse"),
                "group": "A" if is_treated else "B",
                "animal": f"m{animal}",
                "weight": round(random.normal(25, 2), 1),
                "date": f"2024-03-{random.integers(1, 29):02}",
                "scanner": random.choice(["east", "west"]),
            }
        )
    options = {"a covariate": {"covariates": "weight"}, "unscaled": {"scaling": "none"}}
    return pd.DataFrame(rows), (options | {"paired": {"paired_by": "animal"}}).get(kind, {})


def real_study(folder: Path, random: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Draw 4 or more animals from each group of an analysis or, as often, split one group in two."""
    record = json.loads((folder / "analysis.json").read_text())
    scans = pd.DataFrame(record["scans"])
    prefix = {"signal": "sw", "vbm": "smwc1"}.get(record["settings"]["measure"], "sjac_")
    scans["image"] = [nib.load(folder / "animals" / f"{prefix}{name}.nii") for name in scans.name]
    groups = [members.sample(frac=1, random_state=random) for _, members in scans.groupby("group")]
    if random.random() < 0.5:
        members = groups[random.integers(2)]
        groups = [members[::2], members[1::2]]
    halves = [members[: random.integers(4, len(members) + 1)] for members in groups]
    table = pd.concat([half.assign(group=name) for half, name in zip(halves, "AB", strict=True)])
    options = {"fwhm": 0, "scaling": record["settings"]["scaling"]}
    return table[["image", "group"]].reset_index(drop=True), options


def with_patch(image: nib.Nifti1Image, random: np.random.Generator) -> nib.Nifti1Image:
    """Return a scan that has lost signal in a sphere around a random point of its brain."""
    values = image.get_fdata(dtype=np.float32)
    grid = Grid(values.shape, image.affine)
    positions = grid.positions()
    centre = random.choice(positions[:, np.nan_to_num(values) > 0].T)
    in_patch = np.linalg.norm(positions.T - centre, axis=-1).T < PATCH_RADIUS
    return make_image(np.where(in_patch, (1 - PATCH_LOSS) * values, values), grid, "mouse")


def run_trial(trial: Trial) -> dict[str, bool]:
    """Analyse one study, and tell for each check whether it failed."""
    random = np.random.default_rng([trial.seed, trial.spoilt, *Path(trial.source).name.encode()])
    if trial.source in KINDS:
        table, options = simulated_study(trial.source, random)
    else:
        table, options = real_study(Path(trial.source), random)
    if trial.spoilt:
        table["image"] = pd.Series([with_patch(table.image[0], random), *table.image[1:]])
    with tempfile.TemporaryDirectory() as out:
        checks = rodentspm.analyse(table, ("group", "A", "B"), out=out, **QUICK, **options).checks
    if trial.spoilt:
        problems = " ".join(checks["outlying scans"])
        return {"named": "image_1 is unlike" in problems and problems.count("is unlike") == 1}
    if trial.source not in KINDS:  # real groups may truly differ in their globals
        del checks["globals"]
    return {name: bool(problems) for name, problems in checks.items()}


def main() -> None:
    """Run the studies on all cores, and print how many failed each check."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", help="finished analyses, with 8 or more animals a group")
    parser.add_argument("--studies", type=int, default=60, help="sound studies of each kind, and each folder")
    arguments = parser.parse_args()
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[variable] = "1"  # each worker has one core
    with multiprocessing.get_context("spawn").Pool(initializer=logging.disable) as pool:
        for source in [*KINDS, *arguments.folders]:
            trials = [Trial(source, seed) for seed in range(arguments.studies)]
            failed = pd.DataFrame(pool.map(run_trial, trials)).eq(True)
            counts = ", ".join(f"{name} {count}" for name, count in failed.sum().items())
            print(f"{source}: {failed.any(axis=1).sum()} of {len(failed)} failed ({counts})", flush=True)
        for source in [KINDS[0], *arguments.folders[:1]]:
            trials = [Trial(source, seed, spoilt=True) for seed in range(arguments.studies // 3)]
            named = pd.DataFrame(pool.map(run_trial, trials)).named
            print(f"{source}, one scan spoilt: it alone was named in {named.sum()} of {len(named)}")


if __name__ == "__main__":
    main()
