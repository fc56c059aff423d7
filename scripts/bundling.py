"""What the scripts that build the bundled data share."""

import hashlib
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np

from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image

ROOT = Path(__file__).resolve().parent.parent


def download(folder: Path, name: str, checksum: str) -> Path:
    """The wheel or source archive `name` from PyPI, fetched unless it is in `folder`. It is not installed."""
    package, version = name.removesuffix(".tar.gz").split("-")[:2]
    if not (folder / name).exists():
        kind = "--only-binary" if name.endswith(".whl") else "--no-binary"
        arguments = ["download", "--no-deps", kind, package, "--dest", str(folder), f"{package}=={version}"]
        subprocess.run([sys.executable, "-m", "pip", *arguments], check=True)
    if hashlib.sha256((folder / name).read_bytes()).hexdigest() != checksum:
        sys.exit(f"{folder / name} does not have the expected checksum. Delete it and run this again.")
    return folder / name


def save(volume: Volume, space: str, path: Path) -> None:
    save_image(make_image(volume.data, volume.grid, space, "See NOTICE"), path)


def save_probability(volume: Volume, space: str, path: Path) -> None:
    image = make_image(np.rint(128 * volume.data).astype(np.uint8), volume.grid, space, "See NOTICE")
    image.header.set_slope_inter(1 / 128, 0)  # a power of two, so that certainty is exactly 1
    nib.save(image, path)
