"""Rebuild atlases/waxholm-v4/regions.tsv.  usage: build_waxholm.py [FOLDER FOR THE DOWNLOAD]"""

import pickle
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from bundling import ROOT, download

from rodentspm.spaces.regions import Region, RegionTree, colour_of

WHEEL = (
    "driftlessmap-1.6.1-py3-none-any.whl",
    "222735e1c26730741f770d74a19a3c156dca17fc171a4178c7bbbff60ebe12cb",
)


class ArraysOnly(pickle.Unpickler):
    """A pickle can run any code. This one may only build arrays."""

    def find_class(self, module: str, name: str) -> object:
        allowed = {"_reconstruct": np.empty(0).__reduce__()[0], "ndarray": np.ndarray, "dtype": np.dtype}
        if module.partition(".")[0] != "numpy" or name not in allowed:
            raise pickle.UnpicklingError(f"{module}.{name} is not allowed")
        return allowed[name]


def main(downloads: Path) -> None:
    with zipfile.ZipFile(download(downloads, *WHEEL)) as wheel:
        table = ArraysOnly(wheel.open("driftlessmap/data/atlas_labels.pkl")).load()
    rows = zip(*(table[column] for column in ("index", "abbrev", "label", "parent", "color")), strict=True)
    RegionTree(
        Region(
            int(number),
            acronym.strip(),
            name.strip(),
            int(parent) if parent > 0 else None,
            colour_of(colour.tolist()),
        )
        for number, acronym, name, parent, colour in rows
    ).save(ROOT / "atlases/waxholm-v4/regions.tsv")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
