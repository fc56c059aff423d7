"""Count the warnings that sound scans get, and those that the same scans get once they are spoilt."""

import argparse
import re
import tempfile
from collections.abc import Callable
from typing import NamedTuple

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

import rodentspm
from rodentspm.support.notices import collected_warnings

SCORES = ["dice", "match", "coverage", "stretch", "distorted", "detail", "border", "absent"]
DOUBTS = "Check|lesion|lacks a part|unwrapped|evened out|more than one|too small"


class Brain(NamedTuple):
    """An extracted brain's `values`, its `affine`, and each voxel's position (X, Y, Z, 3) in the atlas."""

    values: np.ndarray
    affine: np.ndarray
    positions: np.ndarray

    def times(self, factors: np.ndarray | float) -> nib.Nifti1Image:
        """Make an image of the values, multiplied by `factors`."""
        return nib.Nifti1Image(np.float32(self.values * factors), self.affine)

    def with_ball(self, centre: tuple[float, float, float], radius: float, gain: float) -> nib.Nifti1Image:
        """Multiply the values in a ball of the atlas by `gain`."""
        return self.times(np.where(np.linalg.norm(self.positions - centre, axis=-1) < radius, gain, 1))


def noise(brain: Brain) -> nib.Nifti1Image:
    """Fill the brain's outline with smooth noise."""
    random = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(brain.values.shape), 1)
    return brain._replace(values=brain.values > 0).times(1 + random)


def wrong_voxel_size(brain: Brain) -> nib.Nifti1Image:
    """Make the voxels two thirds as high as they are."""
    return brain._replace(affine=np.diag([1, 1, 2 / 3, 1]) @ brain.affine).times(1)


def blurred(brain: Brain) -> nib.Nifti1Image:
    """Blur the brain to 1 mm, as PET shows it."""
    sigma = 1 / 2.355 / nib.affines.voxel_sizes(brain.affine)
    return brain._replace(values=ndimage.gaussian_filter(brain.values, sigma)).times(1)


def thin_slab(brain: Brain) -> nib.Nifti1Image:
    """Keep 2 mm of the brain's length."""
    return brain.times(np.abs(brain.positions[..., 1] + 2) < 1)


def wrapped(brain: Brain) -> nib.Nifti1Image:
    """Store the values as int16, so that the brightest twentieth wraps."""
    scaled = brain.values * 32767 / np.quantile(brain.values[brain.values > 0], 0.95)
    return nib.Nifti1Image(scaled.clip(0, 65535).astype("u2").view("i2"), brain.affine)


# Each way of spoiling a scan, and the words of the warning that should name it.
SPOILERS: dict[str, tuple[Callable[[Brain], nib.Nifti1Image], str]] = {
    "noise in a brain's shape": (noise, "barely matches"),
    "one voxel size a third too small": (wrong_voxel_size, "stretched"),
    "blurred to 1 mm": (blurred, "tracer image"),
    "a slab of 2 mm": (thin_slab, "Check|does not fit"),
    "no bulbs": (lambda brain: brain.times(brain.positions[..., 1] < 3.3), "olfactory"),
    "no cerebellum": (
        lambda brain: brain.times((brain.positions[..., 1] > -5.3) | (brain.positions[..., 2] < -4.2)),
        "cerebellum",
    ),
    "a dark lesion in the cortex": (lambda brain: brain.with_ball((3, -1.5, -1.5), 2, 0.2), "lesion"),
    "a bright lesion in the striatum": (lambda brain: brain.with_ball((-2.6, 0.3, -3.8), 1.4, 1.6), "lesion"),
    "wrapped int16": (wrapped, "unwrapped"),
    "alternate slices 20% brighter": (
        lambda brain: brain.times(1 + 0.2 * (np.arange(brain.values.shape[2]) % 2)),
        "evened out",
    ),
    "two animals": (
        lambda brain: brain._replace(values=np.tile(brain.values, (2, 1, 1))).times(1),
        "more than one",
    ),
}


def trial(kind: str, image: object, species: str, words: str) -> dict[str, object]:
    """Normalise an image, and return its scores and whether a warning or a refusal has these `words`."""
    scores = {}
    with collected_warnings() as messages, tempfile.TemporaryDirectory() as folder:
        try:
            (result,) = rodentspm.normalise(image, species=species, out=folder)
            scores = {name: getattr(result.quality, name) for name in SCORES}
        except rodentspm.InputError as error:
            messages.append(str(error))
    return {"kind": kind, "warned": bool(re.search(words, " ".join(messages))), **scores}


def read_brain(path: str) -> Brain:
    """Read an extracted mouse brain, and find where its voxels lie in the atlas."""
    image = nib.load(path)
    with tempfile.TemporaryDirectory() as folder:
        (result,) = rodentspm.segment(path, species="mouse", write=["inverse"], out=folder)
        positions = np.array(nib.load(result.paths["iy"]).get_fdata()[:, :, :, 0])
    return Brain(image.get_fdata(), image.affine, positions)


def main() -> None:
    """Print, for each kind of scan, how many were warned of and the range of each score."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sound", nargs="+", action="append", default=[], metavar="KIND SPECIES SCAN")
    parser.add_argument("--spoil", nargs="+", default=[], metavar="BRAIN", help="extracted mouse brains")
    arguments = parser.parse_args()

    rows = [trial(kind, path, species, DOUBTS) for kind, species, *paths in arguments.sound for path in paths]
    for brain in map(read_brain, arguments.spoil):
        rows += [trial(kind, spoil(brain), "mouse", words) for kind, (spoil, words) in SPOILERS.items()]
    for kind, trials in pd.DataFrame(rows).groupby("kind", sort=False):
        scores = trials[SCORES].astype(float).dropna(axis=1, how="all")
        ranges = ", ".join(
            f"{name} {values.min():.2f} to {values.max():.2f}" for name, values in scores.items()
        )
        print(f"{kind}: {trials.warned.sum()} of {len(trials)} warned of; {ranges}")


if __name__ == "__main__":
    main()
