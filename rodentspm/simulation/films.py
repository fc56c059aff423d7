"""Simulated autoradiographs of the bundled mouse, for the demo, examples, tests and benchmarks."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.simulation.mice import MouseSimulator
from rodentspm.spaces.template_set import load_template_set
from rodentspm.support.files import atomic_write, make_folder, write_text

STANDARDS = (0, 40, 90, 170, 280, 430, 620, 880)  # nCi/g
_UPTAKE = {"grey": 300, "white": 140, "csf": 70}
_VIEW = (14.0, 11.0)  # mm
_TURN, _SHIFT, _GRAIN = 15, 0.7, 1.5  # degrees, mm, grey levels


@dataclass(frozen=True, eq=False)
class SimulatedSection:
    """Its true `activity`, and the `matrix` (2, 3) from (column, row, 1) to the animal's (x, z)."""

    activity: np.ndarray
    matrix: np.ndarray


class FilmSimulator:
    """Makes coronal sections of animals that differ in size, shape and dose. Left is on the left."""

    def __init__(self, seed: int, pixel_size: float = 0.07) -> None:
        self._random, self._pixel_size = np.random.default_rng(seed), pixel_size
        template = load_template_set("mouse")
        detail = template.image.data / template.image.data[template.mask.data].mean()
        uptake = sum(
            level * resample(template.tissues[name], template.image.grid).data
            for name, level in _UPTAKE.items()
        )
        self._uptake = Volume(np.float32(uptake * (0.7 + 0.3 * detail)), template.image.grid)  # type: ignore[arg-type]
        self.region = MouseSimulator(seed).region

    def sections(
        self, along: np.ndarray, gain: np.ndarray | float = 1.0, distortion: float = 0.0
    ) -> list[SimulatedSection]:
        """The next animal, cut at `along` (mm from bregma), each section distorted by so many mm.

        See `MouseSimulator.scan`.
        """
        random, coarse = self._random, self._uptake.grid.with_voxel_size(1.0)
        animal = Volume(self._uptake.data * gain * random.uniform(0.8, 1.25), self._uptake.grid)
        size, bends = random.uniform(0.96, 1.04, 3), gaussian(random.standard_normal((3, *coarse.shape)), 1.5)
        rows, columns = np.indices(np.rint(np.array(_VIEW[::-1]) / self._pixel_size).astype(int), np.float32)
        made = []
        for y in along:
            turn = np.exp(1j * np.radians(random.uniform(-_TURN, _TURN))) * self._pixel_size
            start = (
                complex(*random.uniform(-_SHIFT, _SHIFT, 2))
                - 3.7j
                - turn * complex(columns.mean(), -rows.mean())
            )
            plane = turn * (columns - 1j * rows) + start
            for unit in (1, 1j) if distortion else ():
                plane += (
                    unit
                    * distortion
                    * ndimage.zoom(random.standard_normal((5, 6)), np.divide(plane.shape, (5, 6)))
                )
            points = (
                np.array([plane.real, np.full(plane.shape, y), plane.imag], np.float32)[..., None]
                / size[:, None, None, None]
            )
            points += [
                0.1 / bends.std() * sample_at(Volume(part, coarse), points, fill=None) for part in bends
            ]
            matrix = np.array([[turn.real, turn.imag, start.real], [turn.imag, -turn.real, start.imag]])
            made.append(SimulatedSection(sample_at(animal, points)[..., 0], matrix))
        return made

    def expose(self, activity: np.ndarray, specks: int = 5) -> np.ndarray:
        """Eight-bit grey levels of a film that saturates, with grain and dust."""
        random = self._random
        grey = 235 * 10 ** (-1.7 * -np.expm1(-activity / 900)) + _GRAIN * random.standard_normal(
            activity.shape
        )
        side = max(round(0.12 / self._pixel_size), 1)
        for row, column in random.integers(0, activity.shape, (specks, 2)):
            grey[row : row + side, column : column + side] = 6
        return grey.round().clip(1, 254).astype(np.uint8)

    def standards(self) -> np.ndarray:
        """The activity (rows, columns) of a strip of standards, 2 mm each."""
        side = round(2 / self._pixel_size)
        return np.pad(np.repeat(STANDARDS[1:], side) * np.ones((side, 1)), side // 2)

    def write_animal(self, folder: Path, along: np.ndarray, gain: np.ndarray | float = 1.0) -> None:
        """A folder of pictures with their standards. One section is torn, and one is upside down."""
        pictures = [section.activity for section in self.sections(along, gain)]
        torn, turned = self._random.choice(np.arange(2, len(pictures) - 2), 2, replace=False)
        pictures[torn][:, int(0.62 * pictures[torn].shape[1]) :] = 0
        pictures[turned] = pictures[turned][::-1, ::-1]
        named = {f"s{number}.png": one for number, one in enumerate(pictures, 1)} | {
            "standards.png": self.standards()
        }
        for name, activity in named.items():
            with atomic_write(make_folder(folder) / name) as temporary:
                Image.fromarray(self.expose(activity)).save(temporary, compress_level=1)
        write_text(
            folder / "standards.csv",
            "activity (nCi/g),picture\n" + "".join(f"{one},standards.png\n" for one in STANDARDS),
        )


def simulate_film_study(
    folder: Path, region: str, side: str, effect: float, per_group: int, seed: int = 0
) -> Path:
    """Write slabs at 0.07 x 0.07 x 0.3 mm and their subject table, and return the table's path."""
    simulator, lines = FilmSimulator(seed), ["image,group"]
    for group, gain in {"control": 1.0, "treated": 1 + effect * simulator.region(region, side)}.items():
        for number in range(1, per_group + 1):
            simulator.write_animal(folder / f"{group}{number}", 2.5 - 0.3 * np.arange(25), gain)
            lines.append(f"{group}{number},{group}")
    return write_text(folder / "subjects.csv", "\n".join(lines) + "\n")
