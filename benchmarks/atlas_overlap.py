"""Measure how well the bundled atlas's regions land on structures that were labelled in real scans."""

import argparse

import nibabel as nib
import numpy as np
from nilearn.image import resample_to_img

import rodentspm


def parse_regions(words: list[str]) -> dict[str, list[int]]:
    """Read words such as HIP=1,21 as each atlas region's ids in the scans' labels."""
    regions = {}
    for word in words:
        acronym, ids = word.split("=")
        regions[acronym] = [int(number) for number in ids.split(",")]
    return regions


def score_mouse(scan: str, labels: str, atlas: rodentspm.Atlas, regions: dict[str, list[int]]) -> list[float]:
    """Normalise a mouse's labels by its scan, and return each region's Dice overlap with the atlas."""
    warped = rodentspm.register(scan, species="mouse").resample_labels(nib.load(labels))
    scores = []
    for acronym, ids in regions.items():
        in_labels = np.isin(np.rint(warped.get_fdata()), ids)
        in_atlas = resample_to_img(atlas.mask(acronym), warped, "nearest").get_fdata() > 0
        scores.append(2 * (in_labels & in_atlas).sum() / (in_labels.sum() + in_atlas.sum()))
    return scores


def print_scores(name: str, scores: np.ndarray) -> None:
    """Print the mean and the range of the mice's scores."""
    print(f"{name:6} Dice {scores.mean():.3f} ({scores.min():.3f} to {scores.max():.3f})")


def main() -> None:
    """Print a line for each region, and one for the mean over the regions."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mouse", nargs=2, metavar=("SCAN", "LABELS"), action="append", required=True)
    parser.add_argument("--regions", nargs="+", metavar="ACRONYM=ID,ID", required=True)
    arguments = parser.parse_args()

    atlas = rodentspm.load_atlas()
    regions = parse_regions(arguments.regions)
    scores = np.array([score_mouse(scan, labels, atlas, regions) for scan, labels in arguments.mouse])
    for acronym, region_scores in zip(regions, scores.T, strict=True):
        print_scores(acronym, region_scores)
    print_scores("mean", scores.mean(axis=1))


if __name__ == "__main__":
    main()
