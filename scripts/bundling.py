"""What the scripts that build the bundled templates and atlases share: downloading, and saving images."""

import hashlib
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import nibabel as nib
import numpy as np

from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image

ROOT = Path(__file__).resolve().parent.parent
CERTAINTY = 128  # the byte that stores a probability of 1: a power of two, so that it reads as exactly 1


def run_build(build: Callable[[Path], None]) -> None:
    """Call `build` with the folder for downloads: the command line's argument, or else a temporary one."""
    with tempfile.TemporaryDirectory() as scratch:
        build(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))


def download(folder: Path, name: str, checksum: str) -> Path:
    """Fetch the wheel or source archive `name` from PyPI, unless it is in `folder`, and return its path.

    The file must have the SHA-256 `checksum`. The package is not installed.
    """
    path = folder / name
    package, version = name.removesuffix(".tar.gz").split("-")[:2]
    if not path.exists():
        kind = "--only-binary" if name.endswith(".whl") else "--no-binary"
        arguments = ["download", "--no-deps", kind, package, "--dest", str(folder), f"{package}=={version}"]
        subprocess.run([sys.executable, "-m", "pip", *arguments], check=True)
    if hashlib.sha256(path.read_bytes()).hexdigest() != checksum:
        sys.exit(f"{path} does not have the expected checksum. Delete it and run this again.")
    return path


def save(volume: Volume, space: str, path: Path) -> None:
    """Save a volume in its own data type, marked as lying in `space`."""
    save_image(make_image(volume.data, volume.grid, space, "See NOTICE"), path)


def save_probability(volume: Volume, space: str, path: Path) -> None:
    """Save probabilities as scaled bytes, marked as lying in `space`."""
    image = make_image(np.rint(CERTAINTY * volume.data).astype(np.uint8), volume.grid, space, "See NOTICE")
    image.header.set_slope_inter(1 / CERTAINTY, 0)
    nib.save(image, path)
