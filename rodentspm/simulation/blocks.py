"""One simulated mouse brain as it is cut: photographs of the block, and sections of several kinds."""

from dataclasses import dataclass
from pathlib import Path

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

FLAT_RETARDATION, ANGLES = 0.8, 9
FIBRES = np.array([[0.80, -0.36, 0.48], [-0.48, -0.36, 0.80]])  # on the animal's left, and on its right
_CENTRE, _VIEW, _PHOTO_VIEW = -3.7j, (14.0, 11.0), (19.0, 16.0)  # mm
_MARKERS, _BLOCK = (-8.2 - 6.6j, 8.2 - 6.6j, -8.2 + 6.6j, 7.0 + 6.8j), (6.8, 5.4)
_JITTER, _PERSPECTIVE, _TURN = 0.25, 1.2, 15  # mm; how much more the cut moves than the chuck; degrees


@dataclass(frozen=True, eq=False)
class Cut:
    """A section's pixels (rows, columns): where each lies in the animal's `plane`, as x + iz, and in the
    `atlas`.
    """

    plane: np.ndarray
    atlas: np.ndarray

    @property
    def labels(self) -> np.ndarray:
        """The true ids."""
        return labels_at(load_atlas(), self.atlas)[0]


class BlockSimulator:
    """The animal differs from the atlas in size and shape. Its left is on the left, and its back is up."""

    def __init__(self, seed: int) -> None:
        self._random, template = np.random.default_rng(seed), load_template_set("mouse")
        grid = template.image.grid
        grey, white, csf = (resample(template.tissues[name], grid).data for name in ("grey", "white", "csf"))
        detail = template.image.data / template.image.data[template.mask.data].mean()
        empty = sum(
            resample(open_image(load_atlas().mask(name)).volume(), grid).data for name in ("HY", "CB", "MB")
        )
        contrasts = {
            "photo": grey * (0.5 - 0.06 * detail) + 0.25 * white + 0.6 * csf,
            "stain": grey * (0.5 + 0.5 * detail) + 0.35 * white + 0.2 * csf,
            "receptor": grey * (0.2 + 0.8 * detail) * (1 - np.clip(empty, 0, 1)),
        }
        self._contrasts = {
            name: Volume(values.astype(np.float32), grid) for name, values in contrasts.items()
        }
        self._size, self._coarse = self._random.uniform(0.95, 1.05, 3), grid.with_voxel_size(1.0)
        bends = gaussian(self._random.standard_normal((3, *self._coarse.shape)), 1.5)
        self._bends = 0.13 * bends / bends.std()

    def photograph(
        self, y: float, pixel_size: float, markers: bool = True, view: tuple[float, float] = _PHOTO_VIEW
    ) -> np.ndarray:
        """Bytes that show the brain in a pale block on a dark chuck.

        The block never stops in the same place.
        """
        random = self._random
        places, shift = _pixels(view, pixel_size), complex(*random.uniform(-_JITTER, _JITTER, 2))
        chuck, cut = places + shift, (places + _PERSPECTIVE * shift) * np.exp(0.1j)
        block = (
            0.5 + np.minimum(_BLOCK[0] - np.abs(cut.real), _BLOCK[1] - np.abs(cut.imag)) / pixel_size
        ).clip(0, 1)
        dots = (
            sum((0.5 + (0.5 - np.abs(chuck - place)) / pixel_size).clip(0, 1) for place in _MARKERS) * markers
        )
        brain = sample_at(self._contrasts["photo"], self._in_atlas(cut + _CENTRE, y))[0]
        light = (block * 0.85 * (1 - brain) + (1 - block) * (0.2 + 0.6 * dots)) * random.uniform(0.97, 1.03)
        return (255 * light + 1.5 * random.standard_normal(light.shape)).clip(0, 255).astype(np.uint8)

    def cut(
        self,
        y: float,
        pixel_size: float,
        distortion: float = 0.08,
        view: tuple[float, float] = _VIEW,
        *,
        askew: bool = True,
    ) -> Cut:
        """The next section, mounted `askew` and distorted by so many mm."""
        random = self._random
        turn, shift = np.radians(random.uniform(-_TURN, _TURN)), complex(*random.uniform(-0.5, 0.5, 2))
        plane = _pixels(view, pixel_size) * np.exp(1j * turn * askew) + shift * askew + _CENTRE
        across, down = (
            ndimage.zoom(np.eye(count), (length / count, 1))
            for length, count in zip(plane.shape, (4, 5), strict=True)
        )
        plane = plane + distortion * across @ (random.standard_normal((4, 5, 2)) @ (1, 1j)) @ down.T
        return Cut(plane, self._in_atlas(plane, y))

    def density(self, cut: Cut, kind: str) -> np.ndarray:
        """How strongly a section shows as a "stain", or as a "receptor" that the cerebellum and others
        lack: about 1.
        """
        return sample_at(self._contrasts[kind], cut.atlas)[0]

    def picture(self, cut: Cut, kind: str) -> np.ndarray:
        """Its bytes, dark on light."""
        grey = 235 * 10 ** (-0.5 * self.density(cut, kind))
        return (grey + 1.5 * self._random.standard_normal(grey.shape)).clip(1, 254).astype(np.uint8)

    def fibre_map(self, cut: Cut) -> np.ndarray:
        """FIBRES as the section shows them: (3, rows, columns), to the right, up and towards the viewer."""
        x, y, z = np.moveaxis(FIBRES[(cut.atlas[0, 0] > 0).astype(int)], -1, 0)
        down, right = np.gradient(cut.plane)
        seen = (x + 1j * z).conj()
        planar = (seen * down).imag + 1j * (seen * right).imag
        planar *= -np.hypot(x, z) / np.abs(planar)
        return (np.array([planar.real, planar.imag, -y]) * (self.density(cut, "stain") > 0.2)).astype(
            np.float32
        )

    def polarised(self, cut: Cut) -> np.ndarray:
        """The series (ANGLES, rows, columns), in 16 bits."""
        x, y, _ = self.fibre_map(cut)
        retardation = np.sin(np.arcsin(FLAT_RETARDATION) * (x**2 + y**2))
        angles = np.pi * np.arange(ANGLES)[:, None, None] / ANGLES
        light = (
            20_000
            * 10 ** (-0.3 * self.density(cut, "stain"))
            * (1 + retardation * np.sin(2 * (angles - np.arctan2(y, x))))
        )
        return (light + 100 * self._random.standard_normal(light.shape)).clip(0).astype(np.uint16)

    def write(
        self,
        folder: Path,
        kind: str,
        numbers: range,
        front: float,
        spacing: float,
        pixel_size: float,
        **options: object,
    ) -> dict[str, Cut]:
        """Write "photo", "stain", "receptor", "polarised" or "fibres" for the cuts with these `numbers`,
        the first at `front` mm.
        """
        cuts = {}
        for number in numbers:
            path, y = make_folder(folder) / f"{kind}_{number}.tif", front - spacing * number
            if kind == "photo":
                Image.fromarray(self.photograph(y, pixel_size, **options)).save(path)  # type: ignore[arg-type]
                continue
            cut = cuts[path.name] = self.cut(y, pixel_size, **options)  # type: ignore[arg-type]
            makers = {"polarised": self.polarised, "fibres": self.fibre_map}
            tifffile.imwrite(
                path,
                makers[kind](cut) if kind in makers else self.picture(cut, kind),
                photometric="minisblack",
            )
        return cuts

    def _in_atlas(self, plane: np.ndarray, y: float) -> np.ndarray:
        points = (
            np.array([plane.real, np.full(plane.shape, y), plane.imag])[:, None]
            / self._size[:, None, None, None]
        ).astype(np.float32)
        return points + np.array(
            [sample_at(Volume(part, self._coarse), points, fill=None) for part in self._bends]
        )


def _pixels(view: tuple[float, float], pixel_size: float) -> np.ndarray:
    """Each pixel's place from the picture's middle, as right + i up."""
    rows, columns = np.indices(np.rint(np.array(view[::-1]) / pixel_size).astype(int))
    return pixel_size * (columns - columns.mean() - 1j * (rows - rows.mean()))
