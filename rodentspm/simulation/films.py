"""Simulated autoradiographs of the bundled mouse, for the demo, examples, tests and benchmarks.

A place in a coronal plane is the complex number x + iz in mm, so that a product turns and scales it. The
constants here were chosen to give plausible films, and were not measured. What a seed gives depends on them,
and on the order in which the random numbers are drawn.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.simulation.mice import MouseSimulator
from rodentspm.spaces.template_set import load_template_set
from rodentspm.support.files import atomic_write, make_folder, write_text

STANDARDS = (0, 40, 90, 170, 280, 430, 620, 880)  # nCi/g; the first is the bare film
_STANDARD_SIDE = 2  # mm

# The animals.
_UPTAKE = {"grey": 300, "white": 140, "csf": 70}  # nCi/g, well within the standards
_EVEN_SHARE = 0.7  # of the uptake, which is the same throughout a tissue
_DETAIL_SHARE = 0.3  # of the uptake, which follows the template's detail
_DOSES = (0.8, 1.25)  # the range of the factor on a whole animal, which global scaling must undo
_SIZES = (0.96, 1.04)  # the range of an animal's length along each axis, over the template's
_SHAPE_MM = 0.1  # the standard deviation of an animal's smooth displacement from the template
_SHAPE_SPACING = 1.0  # mm between the points at which that displacement is drawn
_SHAPE_SIGMA = 1.5  # in those spacings: the smoothness of the displacement

# The sections.
_VIEW = (14.0, 11.0)  # mm: the width and height of a picture, which holds the widest section
_CENTRE = -3.7j  # mm: the place in the animal, below bregma, that a picture's middle shows
_MOST_TURN = 15  # degrees by which a section is mounted askew
_MOST_SHIFT = 0.7  # mm by which a section is mounted off centre, along each axis
_DISTORTION_KNOTS = (5, 6)  # rows and columns of random displacements; more would distort more locally
_TEAR_AT = 0.62  # of a picture's width: a torn section lacks all to the right of this

# The film.
_BARE_FILM = 235  # the grey level where nothing is exposed
_MOST_DENSITY = 1.7  # the optical density at which the film saturates
_SATURATION = 900  # nCi/g at which the density reaches 1 - 1/e of that
_GRAIN = 1.5  # grey levels: the standard deviation of each pixel's noise
_SPECK_SIDE = 0.12  # mm: the size of a speck of dust
_SPECK_LEVEL = 6  # its grey level, which is nearly black

# The slab of the brain that a simulated study cuts.
_SLAB_FRONT = 2.5  # mm in front of bregma
_SLAB_SPACING = 0.3  # mm between sections
_SLAB_SECTIONS = 25  # which reach to 4.7 mm behind bregma


@dataclass(frozen=True, eq=False)
class SimulatedSection:
    """A simulated section, with the true answer to its alignment.

    Attributes
    ----------
    activity
        The true activity (rows, columns) in nCi/g.
    matrix
        The matrix (2, 3) from a pixel's (column, row, 1) to the animal's (x, z) in mm, before any distortion.
    """

    activity: np.ndarray
    matrix: np.ndarray


class _Animal(NamedTuple):
    """One animal's uptake in the template's space, its `size` (3,) and its displacement along each axis.

    The displacement is in mm once it is multiplied by `displacement_unit`.
    """

    uptake: Volume
    size: np.ndarray
    displacement: list[Volume]
    displacement_unit: float

    def activity_at(self, plane: np.ndarray, y: float) -> np.ndarray:
        """Sample the uptake at the places `plane` (rows, columns) in the coronal plane `y` mm from bregma."""
        points = np.array([plane.real, np.full(plane.shape, y), plane.imag], np.float32)[..., None]
        points = points / self.size[:, None, None, None]
        points += [self.displacement_unit * sample_at(axis, points, fill=None) for axis in self.displacement]
        return sample_at(self.uptake, points)[..., 0]


class FilmSimulator:
    """A source of coronal sections of mice that differ in size, shape and dose. Left is on the left.

    Parameters
    ----------
    seed
        The seed of the random numbers. The same seed and the same calls give the same pictures.
    pixel_size
        The pictures' pixel size in mm.

    Attributes
    ----------
    region
        The method `MouseSimulator.region`, which makes a map for the argument `gain`.
    """

    def __init__(self, seed: int, pixel_size: float = 0.07) -> None:
        self._random = np.random.default_rng(seed)
        self._pixel_size = pixel_size
        template = load_template_set("mouse")
        grid = template.image.grid
        detail = template.image.data / template.image.data[template.mask.data].mean()
        tissue_uptake = sum(
            level * resample(template.tissues[tissue], grid).data for tissue, level in _UPTAKE.items()
        )
        uptake = tissue_uptake * (_EVEN_SHARE + _DETAIL_SHARE * detail)
        self._uptake = Volume(np.asarray(uptake, np.float32), grid)
        self.region = MouseSimulator(seed).region

    def sections(
        self, along: np.ndarray, gain: np.ndarray | float = 1.0, distortion: float = 0.0
    ) -> list[SimulatedSection]:
        """Cut the next animal at the positions `along`, in mm from bregma, and mount each section askew.

        The uptake is multiplied by `gain`, a number or a map like that of `region`. Each section is
        distorted by about `distortion` mm.
        """
        animal = self._next_animal(gain)
        width, height = _VIEW
        shape = np.rint(np.array([height, width]) / self._pixel_size).astype(int)
        rows, columns = np.indices(shape, np.float32)
        pixels = columns - 1j * rows  # rows run down, where z runs up
        middle_pixel = complex(columns.mean(), -rows.mean())
        sections = []
        for y in along:
            step, corner = self._mount(middle_pixel)
            plane = step * pixels + corner
            if distortion:
                plane += distortion * self._smooth_noise(plane.shape)
                plane += 1j * distortion * self._smooth_noise(plane.shape)
            matrix = np.array([[step.real, step.imag, corner.real], [step.imag, -step.real, corner.imag]])
            sections.append(SimulatedSection(animal.activity_at(plane, y), matrix))
        return sections

    def expose(self, activity: np.ndarray, specks: int = 5) -> np.ndarray:
        """Turn activity (nCi/g) into the 8-bit grey levels of a film that saturates, with grain and dust."""
        density = _MOST_DENSITY * -np.expm1(-activity / _SATURATION)
        grey = _BARE_FILM * 10**-density + _GRAIN * self._random.standard_normal(activity.shape)
        side = max(round(_SPECK_SIDE / self._pixel_size), 1)
        for row, column in self._random.integers(0, activity.shape, (specks, 2)):
            grey[row : row + side, column : column + side] = _SPECK_LEVEL
        return grey.round().clip(1, 254).astype(np.uint8)

    def standards(self) -> np.ndarray:
        """Return the activity (rows, columns) of a strip of square standards, with bare film around it."""
        side = round(_STANDARD_SIDE / self._pixel_size)
        strip = np.repeat(STANDARDS[1:], side) * np.ones((side, 1))
        return np.pad(strip, side // 2)

    def write_animal(self, folder: Path, along: np.ndarray, gain: np.ndarray | float = 1.0) -> None:
        """Write the next animal's pictures into `folder`, with a picture and a table of the standards.

        `along` and `gain` are as for `sections`. One section is torn, and one is upside down.
        """
        activities = [section.activity for section in self.sections(along, gain)]
        inner_sections = np.arange(2, len(activities) - 2)
        torn, upside_down = self._random.choice(inner_sections, 2, replace=False)
        tear_column = int(_TEAR_AT * activities[torn].shape[1])
        activities[torn][:, tear_column:] = 0
        activities[upside_down] = activities[upside_down][::-1, ::-1]

        pictures = {f"s{number}.png": activity for number, activity in enumerate(activities, 1)}
        pictures["standards.png"] = self.standards()
        for name, activity in pictures.items():
            with atomic_write(make_folder(folder) / name) as temporary:
                Image.fromarray(self.expose(activity)).save(temporary, compress_level=1)
        rows = "".join(f"{standard},standards.png\n" for standard in STANDARDS)
        write_text(folder / "standards.csv", "activity (nCi/g),picture\n" + rows)

    def _next_animal(self, gain: np.ndarray | float) -> _Animal:
        """Draw an animal's dose, size and shape."""
        random = self._random
        grid = self._uptake.grid
        uptake = Volume(self._uptake.data * gain * random.uniform(*_DOSES), grid)
        size = random.uniform(*_SIZES, 3)
        coarse = grid.with_voxel_size(_SHAPE_SPACING)
        noise = gaussian(random.standard_normal((3, *coarse.shape)), _SHAPE_SIGMA)
        displacement = [Volume(axis, coarse) for axis in noise]
        return _Animal(uptake, size, displacement, displacement_unit=_SHAPE_MM / noise.std())

    def _mount(self, middle_pixel: complex) -> tuple[complex, complex]:
        """Draw how a section lies in its picture, whose middle is at column - i row.

        Returns the step in the animal from one column to the next, and the place of the first pixel.
        """
        angle = np.radians(self._random.uniform(-_MOST_TURN, _MOST_TURN))
        step = np.exp(1j * angle) * self._pixel_size
        shift = complex(*self._random.uniform(-_MOST_SHIFT, _MOST_SHIFT, 2))
        return step, shift + _CENTRE - step * middle_pixel

    def _smooth_noise(self, shape: tuple[int, ...]) -> np.ndarray:
        """Draw a smooth random picture of this shape, with a standard deviation of about 1."""
        knots = self._random.standard_normal(_DISTORTION_KNOTS)
        return ndimage.zoom(knots, np.divide(shape, _DISTORTION_KNOTS))


def simulate_film_study(
    folder: Path, region: str, side: str, effect: float, per_group: int, seed: int = 0
) -> Path:
    """Write the films of a control and a treated group, and return the path of their subject table.

    Each of the `per_group` animals of a group gets a subfolder of `folder`, with a slab of sections at
    0.07 x 0.07 x 0.3 mm. The treated animals' uptake is higher by the share `effect` in the atlas's `region`
    on one `side`.
    """
    simulator = FilmSimulator(seed)
    gains = {"control": 1.0, "treated": 1 + effect * simulator.region(region, side)}
    along = _SLAB_FRONT - _SLAB_SPACING * np.arange(_SLAB_SECTIONS)
    lines = ["image,group"]
    for group, gain in gains.items():
        for number in range(1, per_group + 1):
            simulator.write_animal(folder / f"{group}{number}", along, gain)
            lines.append(f"{group}{number},{group}")
    return write_text(folder / "subjects.csv", "\n".join(lines) + "\n")
