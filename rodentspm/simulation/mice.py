"""Simulated scans of the bundled mouse, for the demo, the tests and the benchmarks."""

from collections.abc import Sequence
from dataclasses import dataclass

import nibabel as nib
import numpy as np
from scipy.spatial.transform import Rotation

from rodentspm.images.grid import Grid, transform_points, translation
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import blur_to, resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.kernels.filters import gaussian
from rodentspm.spaces.atlas import load_atlas
from rodentspm.spaces.template_set import load_template_set

_T2_CONTRAST = {"grey": 0.9, "white": 0.65, "csf": 1.5}
_HEAD_CONTRASTS = {  # grey, white, CSF, skull, soft tissue, background
    "T2": (0.9, 0.65, 1.5, 0.1, 0.4, 0.0),
    "T1": (0.9, 1.1, 0.45, 0.2, 0.8, 0.0),
}
_PET_RESOLUTION = 0.9  # mm
_TEXTURE = 0.1  # the share of the two-photon template's own detail
_SIZE, _TILT_DEGREES, _BIAS, _NOISE = 0.06, 12, 0.025, 0.04


@dataclass(frozen=True, eq=False)
class SimulatedScan:
    """A scan, and for each of its voxels the position (3, X, Y, Z; mm) in the bundled space that it shows."""

    image: nib.Nifti1Image
    truth: np.ndarray


@dataclass(frozen=True, eq=False)
class SimulatedHead(SimulatedScan):
    """A scan of a head, with each tissue's true share of each voxel, and the gain that it lies under."""

    tissues: dict[str, np.ndarray]
    bias: np.ndarray


class MouseSimulator:
    """Makes T2-like extracted brains, or whole heads, that differ in shape, size, pose, gain,
    bias field and noise.
    """

    def __init__(self, seed: int, voxel_size: float = 0.15, shape_mm: float = 0.13) -> None:
        self._shape_mm = shape_mm
        self._random, self._voxel_size = np.random.default_rng(seed), voxel_size
        template = load_template_set("mouse")
        self._mask = Volume(template.mask.data.astype(np.float32), template.mask.grid)
        self._template = template
        inner = {name: resample(template.tissues[name], template.image.grid).data for name in _T2_CONTRAST}
        values = sum(level * inner[tissue] for tissue, level in _T2_CONTRAST.items())
        values += _TEXTURE * template.image.data / template.image.data[template.mask.data].mean()
        self._brain = Volume(values, template.image.grid)

    def region(self, name: str, side: str) -> np.ndarray:
        """A region of the bundled atlas, as a share of each template voxel."""
        mask = open_image(load_atlas().mask(name, side=side)).volume()
        return resample(blur_to(mask, self._brain.grid.spacing), self._brain.grid).data

    def scan(
        self, gain: np.ndarray | float = 1.0, shrink: tuple[Sequence[float], float, float] | None = None
    ) -> SimulatedScan:
        """The next animal, with its signal multiplied by `gain`, a number or a map like `region`'s.

        `shrink` is the centre and radius (mm) of a ball, and the share of its volume that it loses.
        """
        random, template_grid = self._random, self._brain.grid
        grid, truth = self._animal(template_grid)
        if shrink:
            centre, radius, share = shrink
            offsets = truth - np.array(centre, np.float32)[:, None, None, None]
            fading = np.exp(-2 * np.square((np.linalg.norm(offsets, axis=0) / radius - 1).clip(0)))
            truth = truth + offsets * fading * ((1 - share) ** (-1 / 3) - 1)
        values = sample_at(blur_to(Volume(self._brain.data * gain, template_grid), self._voxel_size), truth)
        values *= np.exp(_BIAS * self._smooth_noise(grid, 1, 3.0)[0])
        values = np.abs(values + _NOISE * random.standard_normal(grid.shape, np.float32))
        values *= (sample_at(self._mask, truth) > 0.5) * np.float32(1000 * random.uniform(0.6, 1.6))
        return SimulatedScan(make_image(values, grid, description="Simulated"), truth)

    def head(
        self, contrast: str = "T2", gradient: float = 3.0, loss: np.ndarray | float = 0.0
    ) -> SimulatedHead:
        """The next animal's whole head, under a coil that is `gradient` times brighter above than below.

        `loss`, a number or a map like `region`'s, is the share of grey matter that fluid has replaced.
        """
        random, maps = self._random, self._template.tissues
        grid, truth = self._animal(maps["soft"].grid)
        lost = Volume(maps["grey"].data * loss, self._brain.grid)
        shares = {
            name: sample_at(blur_to(one, self._voxel_size), truth, fill=None)
            for name, one in {**maps, "lost": lost}.items()
        }
        shares["grey"], shares["csf"] = shares["grey"] - shares["lost"], shares["csf"] + shares.pop("lost")
        # The priors leave open where the head ends; an animal does not.
        outer, air = shares["soft"] + shares["background"], shares["background"] > 0.5
        shares["soft"], shares["background"] = outer * ~air, outer * air
        levels = dict(zip(shares, _HEAD_CONTRASTS[contrast], strict=True))
        levels["soft"] = levels["soft"] * np.exp(0.25 * self._smooth_noise(grid, 1, 0.5)[0])
        bias = gradient ** ((truth[2] + 3.5) / 6) * np.exp(2 * _BIAS * self._smooth_noise(grid, 1, 3.0)[0])
        signal = bias * sum(levels[name] * share for name, share in shares.items())
        noise = _NOISE * random.standard_normal((2, *grid.shape), np.float32)
        values = (1000 * np.hypot(signal + noise[0], noise[1])).astype(np.float32)
        return SimulatedHead(make_image(values, grid, description="Simulated"), truth, shares, bias)

    def pet(self, head: SimulatedHead, gain: np.ndarray | float = 1.0) -> nib.Nifti1Image:
        """An FDG-like scan of that animal from another scanner, with grey matter's uptake times `gain`."""
        random, shares, grid = self._random, head.tissues, open_image(head.image).grid
        gains = sample_at(Volume(np.ones_like(self._brain.data) * gain, self._brain.grid), head.truth, fill=1)
        uptake = Volume(shares["grey"] * gains + 0.4 * shares["white"] + 0.2 * shares["soft"], grid)
        coarse = resample(blur_to(uptake, _PET_RESOLUTION), grid.with_voxel_size(_PET_RESOLUTION / 2))
        values = coarse.data + 0.02 * gaussian(random.standard_normal(coarse.grid.shape), 0.5)
        moved = translation(random.uniform(-30, 30, 3))
        moved[:3, :3] = Rotation.from_rotvec(random.uniform(-8, 8, 3), degrees=True).as_matrix()
        return make_image(
            values * np.float32(random.uniform(200, 400)), Grid(values.shape, moved @ coarse.grid.affine)
        )

    def _animal(self, view: Grid) -> tuple[Grid, np.ndarray]:
        """A grid that shows `view` in a new pose, size and shape, and its voxels' true positions."""
        random = self._random
        pose = translation(random.uniform(-3, 3, 3))
        turn = Rotation.from_euler("xyz", random.uniform(-_TILT_DEGREES, _TILT_DEGREES, 3), degrees=True)
        pose[:3, :3] = turn.as_matrix() * random.uniform(1, 1 + 2 * _SIZE, 3)
        grid = Grid.covering(transform_points(pose, view.corners()), self._voxel_size)
        return grid, grid.positions(np.linalg.inv(pose)) + self._shape_mm * self._smooth_noise(grid, 3, 1.2)

    def _smooth_noise(self, grid: Grid, count: int, sigma_mm: float) -> np.ndarray:
        """`count` random fields of unit variance."""
        coarse = grid.with_voxel_size(sigma_mm / 3)
        padded = coarse.box(np.full(3, -8), np.array(coarse.shape) + 7)
        noise = gaussian(self._random.standard_normal((count, *padded.shape)), 3.0)
        fields = np.stack([resample(Volume(part, padded), grid).data for part in noise])
        return fields / fields.std()
