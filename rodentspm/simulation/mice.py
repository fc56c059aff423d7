"""Simulated scans of the bundled mouse, for the demo, the tests and the benchmarks.

The constants here were chosen to give plausible scans, and were not measured. What a seed gives depends on
them, and on the order in which the random numbers are drawn.
"""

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

# How animals differ. Larger values make them harder to register.
_MOST_SHIFT = 3  # mm along each axis
_MOST_TILT = 12  # degrees about each axis
_MOST_STRETCH = 0.12  # the share by which each axis may be longer than the template's
_SHAPE_SIGMA = 1.2  # mm: the smoothness of the differences in shape

# MRI. Brightness is relative, with the brain at about 1 until it is multiplied by _SIGNAL_UNIT.
_T2_CONTRAST = {"grey": 0.9, "white": 0.65, "csf": 1.5}
_HEAD_CONTRASTS = {  # grey, white, CSF, skull, soft tissue, background
    "T2": (0.9, 0.65, 1.5, 0.1, 0.4, 0.0),
    "T1": (0.9, 1.1, 0.45, 0.2, 0.8, 0.0),
}
_TEXTURE = 0.1  # the share of the two-photon template's own detail
_NOISE = 0.04  # the standard deviation of each voxel's noise
_SIGNAL_UNIT = 1000  # the stored value of a brightness of 1
_RECEIVER_GAINS = (0.6, 1.6)  # the range of the factor on a whole scan, which global scaling must undo
_BRAIN_BIAS = 0.025  # the standard deviation of the log bias field of an extracted brain
_HEAD_BIAS = 0.05  # the same for a head, besides its coil's gradient
_BIAS_SIGMA = 3.0  # mm: the smoothness of a bias field
_SOFT_TEXTURE = 0.25  # the standard deviation of soft tissue's log brightness, so that it is not uniform
_SOFT_TEXTURE_SIGMA = 0.5  # mm: the smoothness of that texture
_BRAIN_DEPTH = 3.5  # mm below bregma, about the brain's middle, where the coil's gain is 1
_BRAIN_HEIGHT = 6  # mm over which the coil's gain changes by the whole gradient

# PET. Uptake is relative to that of grey matter.
_WHITE_UPTAKE = 0.4  # low, as for FDG
_SOFT_UPTAKE = 0.2  # enough for the head to show around the brain
_PET_RESOLUTION = 0.9  # mm; the voxels are half as wide
_PET_NOISE = 0.02  # the standard deviation of the noise before it is smoothed
_PET_NOISE_SIGMA = 0.5  # voxels: a reconstruction correlates the noise of neighbours
_PET_MOST_SHIFT = 30  # mm along each axis: another scanner's header need not even overlap the MRI's
_PET_MOST_TURN = 8  # degrees about each axis
_PET_DOSES = (200, 400)  # the range of the stored value of an uptake of 1

# Smooth noise is drawn on a coarse grid, which is quicker, and then interpolated.
_VOXELS_PER_SIGMA = 3.0
_NOISE_MARGIN = 8  # coarse voxels on each side, so that smoothing does not fade the noise at the edges


@dataclass(frozen=True, eq=False)
class SimulatedScan:
    """A simulated scan, with the true answer to its registration.

    Attributes
    ----------
    image
        The scan.
    truth
        For each voxel, the position (3, X, Y, Z) in mm in the bundled space that the voxel shows.
    """

    image: nib.Nifti1Image
    truth: np.ndarray


@dataclass(frozen=True, eq=False)
class SimulatedHead(SimulatedScan):
    """A simulated scan of a whole head, which also has the true answer to its segmentation.

    Attributes
    ----------
    tissues
        For each of the six tissue classes, its true share of each voxel.
    bias
        The bias field by which each voxel's signal was multiplied.
    """

    tissues: dict[str, np.ndarray]
    bias: np.ndarray


class MouseSimulator:
    """A source of mice that differ in shape, size, pose, gain, bias field and noise.

    Each call of `scan` or `head` gives the next animal, as a T2-like extracted brain or as a whole head.

    Parameters
    ----------
    seed
        The seed of the random numbers. The same seed and the same calls give the same animals.
    voxel_size
        The scans' voxel size in mm.
    shape_mm
        The standard deviation in mm, along each axis, of an animal's smooth displacement from the template.
    """

    def __init__(self, seed: int, voxel_size: float = 0.15, shape_mm: float = 0.13) -> None:
        self._random = np.random.default_rng(seed)
        self._voxel_size = voxel_size
        self._shape_mm = shape_mm
        template = load_template_set("mouse")
        self._tissue_maps = template.tissues
        self._mask = Volume(template.mask.data.astype(np.float32), template.mask.grid)

        grid = template.image.grid
        values = sum(
            brightness * resample(template.tissues[tissue], grid).data
            for tissue, brightness in _T2_CONTRAST.items()
        )
        values += _TEXTURE * template.image.data / template.image.data[template.mask.data].mean()
        self._brain = Volume(values, grid)

    def region(self, name: str, side: str) -> np.ndarray:
        """Return the share of each template voxel that lies in a region of the bundled atlas, on one side."""
        mask = open_image(load_atlas().mask(name, side=side)).volume()
        return resample(blur_to(mask, self._brain.grid.spacing), self._brain.grid).data

    def scan(
        self, gain: np.ndarray | float = 1.0, shrink: tuple[Sequence[float], float, float] | None = None
    ) -> SimulatedScan:
        """Simulate the next animal's extracted brain.

        Its signal is multiplied by `gain`, a number or a map like that of `region`. `shrink` is the centre
        and radius (mm) of a ball, and the share of its volume that the ball loses.
        """
        random = self._random
        grid, truth = self._next_animal(self._brain.grid)
        if shrink:
            truth = _shrink_ball(truth, *shrink)
        brain = blur_to(Volume(self._brain.data * gain, self._brain.grid), self._voxel_size)
        values = sample_at(brain, truth)
        values *= np.exp(_BRAIN_BIAS * self._smooth_noise(grid, 1, _BIAS_SIGMA)[0])
        values = np.abs(values + _NOISE * random.standard_normal(grid.shape, np.float32))
        inside = sample_at(self._mask, truth) > 0.5
        values *= inside * np.float32(_SIGNAL_UNIT * random.uniform(*_RECEIVER_GAINS))
        return SimulatedScan(make_image(values, grid, description="Simulated"), truth)

    def head(
        self, contrast: str = "T2", gradient: float = 3.0, loss: np.ndarray | float = 0.0
    ) -> SimulatedHead:
        """Simulate the next animal's whole head, in the `contrast` "T1" or "T2", with Rician noise.

        A surface coil makes the top of the brain `gradient` times brighter than the bottom. `loss`, a number
        or a map like that of `region`, is the share of grey matter that fluid has replaced.
        """
        grid, truth = self._next_animal(self._tissue_maps["soft"].grid)
        shares = self._tissue_shares(truth, loss)
        brightness = dict(zip(shares, _HEAD_CONTRASTS[contrast], strict=True))
        soft_texture = np.exp(_SOFT_TEXTURE * self._smooth_noise(grid, 1, _SOFT_TEXTURE_SIGMA)[0])
        brightness["soft"] = brightness["soft"] * soft_texture

        coil_gain = gradient ** ((truth[2] + _BRAIN_DEPTH) / _BRAIN_HEIGHT)
        bias = coil_gain * np.exp(_HEAD_BIAS * self._smooth_noise(grid, 1, _BIAS_SIGMA)[0])
        signal = bias * sum(brightness[tissue] * share for tissue, share in shares.items())
        real_noise, imaginary_noise = _NOISE * self._random.standard_normal((2, *grid.shape), np.float32)
        values = (_SIGNAL_UNIT * np.hypot(signal + real_noise, imaginary_noise)).astype(np.float32)
        return SimulatedHead(make_image(values, grid, description="Simulated"), truth, shares, bias)

    def pet(self, head: SimulatedHead, gain: np.ndarray | float = 1.0) -> nib.Nifti1Image:
        """Simulate an FDG-like scan of the animal of `head`, with the header of another scanner.

        Grey matter's uptake is multiplied by `gain`, a number or a map like that of `region`.
        """
        random = self._random
        shares = head.tissues
        grid = open_image(head.image).grid
        gain_map = Volume(np.ones_like(self._brain.data) * gain, self._brain.grid)
        grey_uptake = shares["grey"] * sample_at(gain_map, head.truth, fill=1)
        uptake = Volume(grey_uptake + _WHITE_UPTAKE * shares["white"] + _SOFT_UPTAKE * shares["soft"], grid)

        coarse = resample(blur_to(uptake, _PET_RESOLUTION), grid.with_voxel_size(_PET_RESOLUTION / 2))
        noise = gaussian(random.standard_normal(coarse.grid.shape), _PET_NOISE_SIGMA)
        values = coarse.data + _PET_NOISE * noise

        to_scanner = translation(random.uniform(-_PET_MOST_SHIFT, _PET_MOST_SHIFT, 3))
        rotation_vector = random.uniform(-_PET_MOST_TURN, _PET_MOST_TURN, 3)
        to_scanner[:3, :3] = Rotation.from_rotvec(rotation_vector, degrees=True).as_matrix()
        dose = np.float32(random.uniform(*_PET_DOSES))
        return make_image(values * dose, Grid(values.shape, to_scanner @ coarse.grid.affine))

    def _tissue_shares(self, truth: np.ndarray, loss: np.ndarray | float) -> dict[str, np.ndarray]:
        """Sample the six tissue maps at a head's true positions, with a `loss` of grey matter to CSF."""

        def sample(volume: Volume) -> np.ndarray:
            return sample_at(blur_to(volume, self._voxel_size), truth, fill=None)

        shares = {tissue: sample(volume) for tissue, volume in self._tissue_maps.items()}
        lost_grey = sample(Volume(self._tissue_maps["grey"].data * loss, self._brain.grid))
        shares["grey"] = shares["grey"] - lost_grey
        shares["csf"] = shares["csf"] + lost_grey
        # The priors leave open where the head ends; an animal does not.
        outer = shares["soft"] + shares["background"]
        is_air = shares["background"] > 0.5
        shares["soft"] = outer * ~is_air
        shares["background"] = outer * is_air
        return shares

    def _next_animal(self, field_of_view: Grid) -> tuple[Grid, np.ndarray]:
        """Draw a pose, size and shape for a `field_of_view` in the bundled space.

        Returns the scan's grid, and the position (3, X, Y, Z) in the bundled space of each of its voxels.
        """
        random = self._random
        pose = translation(random.uniform(-_MOST_SHIFT, _MOST_SHIFT, 3))
        tilt = Rotation.from_euler("xyz", random.uniform(-_MOST_TILT, _MOST_TILT, 3), degrees=True)
        pose[:3, :3] = tilt.as_matrix() * random.uniform(1, 1 + _MOST_STRETCH, 3)
        grid = Grid.covering(transform_points(pose, field_of_view.corners()), self._voxel_size)
        displacement = self._shape_mm * self._smooth_noise(grid, 3, _SHAPE_SIGMA)
        return grid, grid.positions(np.linalg.inv(pose)) + displacement

    def _smooth_noise(self, grid: Grid, count: int, sigma_mm: float) -> np.ndarray:
        """Draw `count` random fields (count, X, Y, Z) of unit variance, smoothed by a Gaussian."""
        coarse = grid.with_voxel_size(sigma_mm / _VOXELS_PER_SIGMA)
        last_voxel = np.array(coarse.shape) - 1
        padded = coarse.box(np.full(3, -_NOISE_MARGIN), last_voxel + _NOISE_MARGIN)
        coarse_fields = gaussian(self._random.standard_normal((count, *padded.shape)), _VOXELS_PER_SIGMA)
        fields = np.stack([resample(Volume(field, padded), grid).data for field in coarse_fields])
        return fields / fields.std()


def _shrink_ball(truth: np.ndarray, centre: Sequence[float], radius: float, lost_share: float) -> np.ndarray:
    """Return true positions (3, X, Y, Z) under which a ball has lost a share of its volume.

    The ball shrinks evenly. Beyond its `radius`, the displacement fades like a Gaussian.
    """
    offsets = truth - np.array(centre, np.float32)[:, None, None, None]
    radii_outside = (np.linalg.norm(offsets, axis=0) / radius - 1).clip(0)
    fading = np.exp(-2 * np.square(radii_outside))
    # A voxel of the smaller ball shows what lies this much further from the centre in the template.
    stretch = (1 - lost_share) ** (-1 / 3) - 1
    return truth + offsets * fading * stretch
