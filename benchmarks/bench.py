"""What every benchmark is given, and what it gives back."""

import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
from processes import Cost, measure

import rodentspm
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import sample_at
from rodentspm.simulation.mice import MouseSimulator


class Row(NamedTuple):
    """One line of the table. The accuracies are in words."""

    task: str
    ours: Cost
    accuracy: str = ""
    peer: str = ""
    theirs: Cost | None = None
    their_accuracy: str = ""


@dataclass
class Bench:
    """A scratch folder, any folder of labelled mice, and a Python that has antspyx."""

    work: Path
    given: Path | None
    ants_python: Path

    def folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.work))

    @property
    def source(self) -> str:
        return "real" if self.given else "simulated"

    @cached_property
    def mice(self) -> list[tuple[Path, Path]]:
        """Each scan and its labels."""
        files = sorted((self.given or self._simulate()).resolve().glob("*.nii*"))
        scans, labels = (
            [path for path in files if path.name.startswith("labels") == kind] for kind in (False, True)
        )
        if len(scans) != len(labels) or len(scans) < 4:
            sys.exit(
                f"{self.given} needs four or more scans, and for each a file labels*.nii.gz that sorts as "
                "it does."
            )
        return list(zip(scans, labels, strict=True))

    def ours(self, *arguments: object) -> Cost:
        return measure(sys.executable, "-m", "rodentspm", *arguments)

    def ants(self, task: str, *arguments: object) -> Cost:
        if not self.ants_python.exists():
            sys.exit(f"{self.ants_python} does not exist. Run 'make benchmark', or give --ants-python.")
        return measure(self.ants_python, Path(__file__).with_name(f"ants_{task}.py"), *arguments)

    def _simulate(self) -> Path:
        simulator, folder = MouseSimulator(seed=0), self.folder()
        divisions = open_image(rodentspm.load_atlas().parcellation(sides=True).maps).volume(dtype=None)
        for number in range(8):
            scan = simulator.scan()
            nib.save(scan.image, folder / f"mouse{number}.nii.gz")
            nib.save(
                nib.Nifti1Image(sample_at(divisions, scan.truth, "nearest"), scan.image.affine),
                folder / f"labels{number}.nii.gz",
            )
        return folder


def timed(work: Callable[..., Any], *arguments: object) -> tuple[Cost, Any]:
    """The time that a call takes in this process, and its result."""
    start = time.perf_counter()
    result = work(*arguments)
    return Cost(time.perf_counter() - start, None), result
