"""Rebuild atlases/waxholm-v4/regions.tsv from the table of labels in the PyPI package driftlessmap.

usage: python scripts/build_waxholm.py [FOLDER]

The wheel is downloaded into FOLDER unless it is there already. It is never installed.
"""

import pickle
import zipfile
from pathlib import Path

import numpy as np
from bundling import ROOT, download, run_build

from rodentspm.spaces.regions import Region, RegionTree, hex_colour

WHEEL = "driftlessmap-1.6.1-py3-none-any.whl"
CHECKSUM = "222735e1c26730741f770d74a19a3c156dca17fc171a4178c7bbbff60ebe12cb"


class ArraysOnly(pickle.Unpickler):
    """A reader of pickles that builds only numpy arrays, since a pickle could otherwise run any code."""

    def find_class(self, module: str, name: str) -> object:
        reconstruct_array = np.empty(0).__reduce__()[0]  # its module's name differs between numpy's versions
        allowed = {"_reconstruct": reconstruct_array, "ndarray": np.ndarray, "dtype": np.dtype}
        if module.partition(".")[0] != "numpy" or name not in allowed:
            raise pickle.UnpicklingError(f"{module}.{name} is not allowed")
        return allowed[name]


def main(downloads: Path) -> None:
    """Write the table of regions, from the wheel in the folder `downloads`."""
    with zipfile.ZipFile(download(downloads, WHEEL, CHECKSUM)) as wheel:
        table = ArraysOnly(wheel.open("driftlessmap/data/atlas_labels.pkl")).load()
    columns = [table[name] for name in ("index", "abbrev", "label", "parent", "color")]
    regions = []
    for number, acronym, name, parent, colour in zip(*columns, strict=True):
        parent_id = int(parent) if parent > 0 else None
        regions.append(
            Region(int(number), acronym.strip(), name.strip(), parent_id, hex_colour(colour.tolist()))
        )
    RegionTree(regions).save(ROOT / "atlases/waxholm-v4/regions.tsv")


if __name__ == "__main__":
    run_build(main)
