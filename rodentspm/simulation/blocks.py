"""One simulated mouse brain as it is cut: photographs of the block, and sections of several kinds.

A place in a coronal plane is the complex number x + iz in mm, so that a product turns and scales it. The
constants here were chosen to give plausible pictures, and were not measured. What a seed gives depends on
them, and on the order in which the random numbers are drawn.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage

from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.spaces.atlas import labels_at, load_atlas
from rodentspm.spaces.template_set import load_template_set
from rodentspm.support.files import make_folder

# The animal.
_SIZES = (0.95, 1.05)  # the range of its length along each axis, over the atlas's
_SHAPE_MM = 0.13  # the standard deviation of its smooth displacement from the atlas
_SHAPE_SPACING = 1.0  # mm between the points at which that displacement is drawn
_SHAPE_SIGMA = 1.5  # in those spacings: the smoothness of the displacement
_CENTRE = -3.7j  # mm: the place in the animal, below bregma, that a picture's middle shows
_WITHOUT_RECEPTOR = ("HY", "CB", "MB")  # the hypothalamus, cerebellum and midbrain, so that outlines mislead

# The photographs. Brightness runs from 0 to 1.
_PHOTO_VIEW = (19.0, 16.0)  # mm: the width and height of a photograph, which holds the markers
_MARKERS = (-8.2 - 6.6j, 8.2 - 6.6j, -8.2 + 6.6j, 7.0 + 6.8j)  # mm on the chuck, with no symmetry
_MARKER_RADIUS = 0.5  # mm
_BLOCK_HALF_WIDTH = 6.8  # mm
_BLOCK_HALF_HEIGHT = 5.4  # mm
_BLOCK_TURN = 0.1  # radians by which the block lies askew on the chuck
_BLOCK_BRIGHTNESS = 0.85  # pale, but short of saturating the camera
_CHUCK_BRIGHTNESS = 0.2  # dark, so that the block and the markers stand out
_MARKER_CONTRAST = 0.6  # how much brighter a marker is than the chuck
_MOST_JITTER = 0.25  # mm along each axis by which the chuck stops in another place for each photograph
_PERSPECTIVE = 1.2  # how much more the cut face moves than the chuck, being nearer to the camera
_LIGHTING = (0.97, 1.03)  # the range of the factor on a whole photograph
_GRAIN = 1.5  # grey levels: the standard deviation of each pixel's noise, in sections too

# The sections.
_SECTION_VIEW = (14.0, 11.0)  # mm: the width and height of a picture, which holds the widest section
_MOST_TURN = 15  # degrees by which a section is mounted askew
_MOST_SHIFT = 0.5  # mm by which a section is mounted off centre, along each axis
_DISTORTION_KNOTS = (4, 5)  # rows and columns of random displacements; more would distort more locally
_BARE_SLIDE = 235  # the grey level beside a section
_OPTICAL_DENSITY = 0.5  # of a section whose `density` is 1

# Polarised light.
FIBRES = np.array([[0.80, -0.36, 0.48], [-0.48, -0.36, 0.80]])  # on the animal's left, and on its right
FLAT_RETARDATION = 0.8  # of fibres that lie in the section's plane
ANGLES = 9  # pictures in a series, whose polarisers turn evenly through 180 degrees
_LEAST_FIBRE_DENSITY = 0.2  # of the stain: where a section is fainter than this, it has no fibres
_LAMP = 20_000  # the 16-bit level beside a section, which leaves room for the modulation
_UNSTAINED_OPTICAL_DENSITY = 0.3  # of a section whose `density` is 1
_CAMERA_NOISE = 100  # 16-bit levels: the standard deviation of each pixel's noise


@dataclass(frozen=True, eq=False)
class Cut:
    """Where the pixels of one section truly lie.

    Attributes
    ----------
    plane
        Each pixel's place (rows, columns) in the animal's coronal plane, as x + iz in mm.
    atlas
        Each pixel's position (3, 1, rows, columns) in the atlas, in mm.
    """

    plane: np.ndarray
    atlas: np.ndarray

    @property
    def labels(self) -> np.ndarray:
        """The id of the atlas's region (rows, columns) that each pixel truly shows."""
        return labels_at(load_atlas(), self.atlas)[0]


class BlockSimulator:
    """One mouse, frozen in a block, which differs from the atlas in size and shape.

    In its pictures, the animal's left is on the left and its back is up. Positions `y` are in mm from bregma,
    a `pixel_size` is in mm, and a `view` is a picture's width and height in mm.
    """

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._contrasts = _paint_contrasts()
        self._size = self._random.uniform(*_SIZES, 3)
        coarse = self._contrasts["photo"].grid.with_voxel_size(_SHAPE_SPACING)
        noise = gaussian(self._random.standard_normal((3, *coarse.shape)), _SHAPE_SIGMA)
        self._displacement = [Volume(axis, coarse) for axis in _SHAPE_MM * noise / noise.std()]

    def photograph(
        self, y: float, pixel_size: float, markers: bool = True, view: tuple[float, float] = _PHOTO_VIEW
    ) -> np.ndarray:
        """Photograph the block's face at `y`, and return 8-bit grey levels (rows, columns).

        The brain lies in a pale block on a dark chuck, which may carry bright `markers`. The chuck never
        stops in the same place twice.
        """
        random = self._random
        places = _pixel_places(view, pixel_size)
        jitter = complex(*random.uniform(-_MOST_JITTER, _MOST_JITTER, 2))
        on_chuck = places + jitter
        on_block = (places + _PERSPECTIVE * jitter) * np.exp(1j * _BLOCK_TURN)

        depth_in_block = np.minimum(
            _BLOCK_HALF_WIDTH - np.abs(on_block.real), _BLOCK_HALF_HEIGHT - np.abs(on_block.imag)
        )
        block_share = _covered_share(depth_in_block, pixel_size)
        marker_share = np.zeros(places.shape)
        if markers:
            for centre in _MARKERS:
                marker_share += _covered_share(_MARKER_RADIUS - np.abs(on_chuck - centre), pixel_size)
        brain_darkness = sample_at(self._contrasts["photo"], self._in_atlas(on_block + _CENTRE, y))[0]

        from_block = block_share * _BLOCK_BRIGHTNESS * (1 - brain_darkness)
        from_chuck = (1 - block_share) * (_CHUCK_BRIGHTNESS + _MARKER_CONTRAST * marker_share)
        light = (from_block + from_chuck) * random.uniform(*_LIGHTING)
        return (255 * light + _GRAIN * random.standard_normal(light.shape)).clip(0, 255).astype(np.uint8)

    def cut(
        self,
        y: float,
        pixel_size: float,
        distortion: float = 0.08,
        view: tuple[float, float] = _SECTION_VIEW,
        *,
        askew: bool = True,
    ) -> Cut:
        """Cut a section at `y`, distort it by about `distortion` mm, and mount it `askew` or straight."""
        # These are drawn for a straight section too, so that `askew` changes no later random number.
        angle = np.radians(self._random.uniform(-_MOST_TURN, _MOST_TURN))
        shift = complex(*self._random.uniform(-_MOST_SHIFT, _MOST_SHIFT, 2))
        plane = _pixel_places(view, pixel_size)
        if askew:
            plane = plane * np.exp(1j * angle) + shift
        plane = plane + _CENTRE
        plane = plane + self._smooth_displacement(plane.shape, distortion)
        return Cut(plane, self._in_atlas(plane, y))

    def density(self, cut: Cut, kind: str) -> np.ndarray:
        """Return how strongly each pixel of a section shows, which is about 1 in grey matter.

        `kind` is "stain", "photo", or "receptor" for a ligand that the cerebellum and other regions lack.
        """
        return sample_at(self._contrasts[kind], cut.atlas)[0]

    def picture(self, cut: Cut, kind: str) -> np.ndarray:
        """Return the 8-bit grey levels of a section, dark on light, for a `kind` as in `density`."""
        grey = _BARE_SLIDE * 10 ** (-_OPTICAL_DENSITY * self.density(cut, kind))
        return (grey + _GRAIN * self._random.standard_normal(grey.shape)).clip(1, 254).astype(np.uint8)

    def fibre_map(self, cut: Cut) -> np.ndarray:
        """Return the directions `FIBRES` as a section shows them, and zero beside the section.

        The parts (3, rows, columns) run to the right, up and towards the viewer.
        """
        is_right_side = cut.atlas[0, 0] > 0
        x, y, z = np.moveaxis(FIBRES[is_right_side.astype(int)], -1, 0)
        # The steps in the animal from one pixel to the next hold the section's turn and its distortion.
        step_down, step_right = np.gradient(cut.plane)
        # Cross products with those steps give the direction in the picture, up to a negative factor.
        conjugate = (x + 1j * z).conj()
        in_picture = (conjugate * step_down).imag + 1j * (conjugate * step_right).imag
        in_picture *= -np.hypot(x, z) / np.abs(in_picture)
        has_fibres = self.density(cut, "stain") > _LEAST_FIBRE_DENSITY
        return (np.array([in_picture.real, in_picture.imag, -y]) * has_fibres).astype(np.float32)

    def polarised(self, cut: Cut) -> np.ndarray:
        """Return a section's series (`ANGLES`, rows, columns) under polarised light, in 16 bits."""
        right, up, _ = self.fibre_map(cut)
        direction = np.arctan2(up, right)
        retardation = np.sin(np.arcsin(FLAT_RETARDATION) * (right**2 + up**2))
        angles = np.pi * np.arange(ANGLES)[:, None, None] / ANGLES
        mean_light = _LAMP * 10 ** (-_UNSTAINED_OPTICAL_DENSITY * self.density(cut, "stain"))
        light = mean_light * (1 + retardation * np.sin(2 * (angles - direction)))
        return (light + _CAMERA_NOISE * self._random.standard_normal(light.shape)).clip(0).astype(np.uint16)

    def write(
        self,
        folder: Path,
        kind: str,
        numbers: range,
        front: float,
        spacing: float,
        pixel_size: float,
        **options: Any,
    ) -> dict[str, Cut]:
        """Write KIND_NUMBER.tif into `folder` for each of the cuts with these `numbers`.

        `kind` is "photo", "stain", "receptor", "polarised" or "fibres". Cut 0 lies at `front` mm from bregma,
        and each later one `spacing` mm further back. The `options` go to `photograph` or to `cut`. Returns
        each section's `Cut` by its file's name, and nothing for photographs.
        """
        cuts = {}
        for number in numbers:
            path = make_folder(folder) / f"{kind}_{number}.tif"
            y = front - spacing * number
            if kind == "photo":
                Image.fromarray(self.photograph(y, pixel_size, **options)).save(path)
            else:
                cut = self.cut(y, pixel_size, **options)
                tifffile.imwrite(path, self._section_image(cut, kind), photometric="minisblack")
                cuts[path.name] = cut
        return cuts

    def _section_image(self, cut: Cut, kind: str) -> np.ndarray:
        """Return what the file of a section of this `kind` holds."""
        if kind == "polarised":
            return self.polarised(cut)
        if kind == "fibres":
            return self.fibre_map(cut)
        return self.picture(cut, kind)

    def _smooth_displacement(self, shape: tuple[int, ...], size: float) -> np.ndarray:
        """Draw displacements x + iz of about `size` mm at a few knots, and interpolate them to `shape`."""
        row_weights, column_weights = (
            ndimage.zoom(np.eye(knots), (length / knots, 1))
            for length, knots in zip(shape, _DISTORTION_KNOTS, strict=True)
        )
        at_knots = self._random.standard_normal((*_DISTORTION_KNOTS, 2)) @ (1, 1j)
        return (size * row_weights) @ at_knots @ column_weights.T

    def _in_atlas(self, plane: np.ndarray, y: float) -> np.ndarray:
        """Return the positions (3, 1, rows, columns) in the atlas of places in the animal's plane at `y`."""
        in_animal = np.array([plane.real, np.full(plane.shape, y), plane.imag])[:, None]
        points = (in_animal / self._size[:, None, None, None]).astype(np.float32)
        return points + np.array([sample_at(axis, points, fill=None) for axis in self._displacement])


def _paint_contrasts() -> dict[str, Volume]:
    """Paint how dark the bundled mouse is in a "photo", with a "stain" and with a ligand for a "receptor"."""
    template = load_template_set("mouse")
    grid = template.image.grid
    grey, white, csf = (resample(template.tissues[name], grid).data for name in ("grey", "white", "csf"))
    detail = template.image.data / template.image.data[template.mask.data].mean()
    without_receptor = sum(
        resample(open_image(load_atlas().mask(region)).volume(), grid).data for region in _WITHOUT_RECEPTOR
    )
    # Each kind weighs the tissues and the template's detail differently, so that no two are alike.
    contrasts = {
        "photo": grey * (0.5 - 0.06 * detail) + 0.25 * white + 0.6 * csf,
        "stain": grey * (0.5 + 0.5 * detail) + 0.35 * white + 0.2 * csf,
        "receptor": grey * (0.2 + 0.8 * detail) * (1 - np.clip(without_receptor, 0, 1)),
    }
    return {kind: Volume(values.astype(np.float32), grid) for kind, values in contrasts.items()}


def _pixel_places(view: tuple[float, float], pixel_size: float) -> np.ndarray:
    """Return each pixel's place (rows, columns) in mm from the picture's middle, as right + i up."""
    width, height = view
    rows, columns = np.indices(np.rint(np.array([height, width]) / pixel_size).astype(int))
    return pixel_size * (columns - columns.mean() - 1j * (rows - rows.mean()))


def _covered_share(depth: np.ndarray, pixel_size: float) -> np.ndarray:
    """Return the share of each pixel that a shape covers, from the pixel's `depth` (mm) in the shape."""
    return (0.5 + depth / pixel_size).clip(0, 1)
