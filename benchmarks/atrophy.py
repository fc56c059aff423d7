"""Run VBM on a real study, and hold each structure's change of volume against that of the scans' own labels.

The table has the columns image, labels and group, with paths that start at its folder.
"""

import argparse
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.affines import voxel_sizes

import rodentspm

LARGE_T = 4  # a t beyond this counts as a finding


def parse_structures(words: list[str]) -> dict[str, list[int]]:
    """Read words such as hippocampus=1,21 as each structure's ids in the scans' labels."""
    pairs = (word.split("=") for word in words)
    return {name: [int(number) for number in ids.split(",")] for name, ids in pairs}


def percent_change(volumes: list[float], is_ill: np.ndarray) -> float:
    """Compare the ill animals' mean volume with the sound animals'."""
    return 100 * (np.mean(np.compress(is_ill, volumes)) / np.mean(np.compress(~is_ill, volumes)) - 1)


def main() -> None:
    """Print a row of a Markdown table for each structure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path)
    parser.add_argument("--compare", nargs=2, metavar=("ILL", "SOUND"), required=True)
    parser.add_argument("--structures", nargs="+", metavar="NAME=ID,ID", required=True)
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()

    comparison = ("group", *arguments.compare)
    rodentspm.analyse(arguments.table, comparison, species="mouse", measure="vbm", out=arguments.out)
    t_map = np.nan_to_num(nib.load(arguments.out / "spmT_0001.nii").get_fdata())
    animals = pd.read_csv(arguments.table)
    is_ill = (animals.group == arguments.compare[0]).to_numpy()
    labels = [nib.load(arguments.table.parent / path) for path in animals.labels]
    names = [Path(path).name.removesuffix(".gz").removesuffix(".nii") for path in animals.image]
    deformations = [rodentspm.Deformation.load(arguments.out / f"animals/y_{name}.nii") for name in names]
    jacobians = [deformation.jacobian().get_fdata() for deformation in deformations]
    warped_labels = [
        np.rint(deformation.resample_labels(image).get_fdata())
        for deformation, image in zip(deformations, labels, strict=True)
    ]

    print("| structure | by the labels | by the Jacobian | less grey matter | more grey matter |")
    for name, ids in parse_structures(arguments.structures).items():
        # Every animal is measured in one region: where most of them have the structure.
        region = np.mean([np.isin(warped, ids) for warped in warped_labels], axis=0) > 0.5
        by_jacobian = percent_change([jacobian[region].sum() for jacobian in jacobians], is_ill)
        volumes = [
            np.isin(np.rint(image.get_fdata()), ids).sum() * voxel_sizes(image.affine).prod()
            for image in labels
        ]
        print(
            f"| {name} | {percent_change(volumes, is_ill):+.0f}% | {by_jacobian:+.0f}% "
            f"| {np.mean(t_map[region] < -LARGE_T):.0%} | {np.mean(t_map[region] > LARGE_T):.0%} |"
        )


if __name__ == "__main__":
    main()
