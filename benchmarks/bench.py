"""What every benchmark is given (a Bench), and what it gives back (Rows of the table)."""

import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
from processes import Cost, measure

import rodentspm
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import sample_at
from rodentspm.simulation.mice import MouseSimulator

SIMULATED_MICE = 8  # where no real ones are given: four pairs, or two groups of four
FEWEST_MICE = 4  # two groups of two

MOUSE = ("--species", "mouse")
COMPARE_GROUPS = ("--compare", "group", "A", "B")  # for a table whose groups come from `alternate_group`


class Row(NamedTuple):
    """One line of the table: a task, and its cost and accuracy for rodentspm and for any peer.

    The accuracies are in words, such as "Dice 0.880".
    """

    task: str
    cost: Cost
    accuracy: str = ""
    peer: str = ""
    peer_cost: Cost | None = None
    peer_accuracy: str = ""


class Trial(NamedTuple):
    """One tool's cost on one input, and its score there, such as a Dice overlap or an error."""

    cost: Cost
    score: float


class Mouse(NamedTuple):
    """The paths of a mouse's scan and of its labels."""

    scan: Path
    labels: Path


@dataclass
class Bench:
    """The setting in which the benchmarks run.

    Attributes
    ----------
    scratch
        A temporary folder.
    mice_folder
        A folder of labelled mice, or None to simulate them.
    ants_python
        A Python that has antspyx.
    """

    scratch: Path
    mice_folder: Path | None
    ants_python: Path

    def folder(self) -> Path:
        """Make a new, empty folder in the scratch folder."""
        return Path(tempfile.mkdtemp(dir=self.scratch))

    @property
    def source(self) -> str:
        """The word for the mice in the table: "real" or "simulated"."""
        return "real" if self.mice_folder else "simulated"

    @cached_property
    def mice(self) -> list[Mouse]:
        """The labelled mice, which are simulated on first use if none were given."""
        folder = self.mice_folder or self._simulate_mice()
        files = sorted(folder.resolve().glob("*.nii*"))
        scans = [path for path in files if not path.name.startswith("labels")]
        labels = [path for path in files if path.name.startswith("labels")]
        if len(scans) != len(labels) or len(scans) < FEWEST_MICE:
            sys.exit(
                f"{self.mice_folder} needs four or more scans, and for each a file labels*.nii.gz that sorts "
                "as it does."
            )
        return list(map(Mouse, scans, labels))

    def run_rodentspm(self, *arguments: object) -> Cost:
        """Run the command line with these arguments, and return the cost of the whole process."""
        return measure(sys.executable, "-m", "rodentspm", *arguments)

    def run_ants(self, task: str, *arguments: object) -> Cost:
        """Run the script ants_TASK.py with these arguments, and return the cost of the whole process."""
        if not self.ants_python.exists():
            sys.exit(f"{self.ants_python} does not exist. Run 'make benchmark', or give --ants-python.")
        return measure(self.ants_python, Path(__file__).with_name(f"ants_{task}.py"), *arguments)

    def _simulate_mice(self) -> Path:
        """Write simulated scans and their true labels into a new folder, and return it."""
        simulator = MouseSimulator(seed=0)
        folder = self.folder()
        divisions = open_image(rodentspm.load_atlas().parcellation(sides=True).maps).volume(dtype=None)
        for number in range(SIMULATED_MICE):
            scan = simulator.scan()
            nib.save(scan.image, folder / f"mouse{number}.nii.gz")
            labels = sample_at(divisions, scan.truth, "nearest")
            nib.save(nib.Nifti1Image(labels, scan.image.affine), folder / f"labels{number}.nii.gz")
        return folder


def alternate_group(number: int) -> str:
    """Return the group of an animal: A for even numbers, and B for odd ones."""
    return "B" if number % 2 else "A"


def timed(function: Callable[..., Any], *arguments: object) -> tuple[Cost, Any]:
    """Call a function in this process, and return the time that it took and its result."""
    start = time.perf_counter()
    result = function(*arguments)
    return Cost(time.perf_counter() - start, None), result


def average_trials(trials: Sequence[Trial]) -> Trial:
    """Return the mean time, the mean peak memory if it was measured, and the mean score."""
    seconds = np.mean([trial.cost.seconds for trial in trials])
    peaks = [trial.cost.megabytes for trial in trials if trial.cost.megabytes is not None]
    cost = Cost(float(seconds), float(np.mean(peaks)) if peaks else None)
    return Trial(cost, float(np.mean([trial.score for trial in trials])))
