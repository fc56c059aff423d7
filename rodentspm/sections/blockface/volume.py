"""The blockface volume: photographs of the block, in register and upright, with the brain found in them.

A photograph is held at two resolutions: "fine", as in the volume, and "coarse", on which the brain is found.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rodentspm.images.gaps import interpolate_missing
from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain
from rodentspm.sections.alignment.orientation import Orientation, find_orientation, spread_out, upright_pose
from rodentspm.sections.blockface.block_mask import find_brain
from rodentspm.sections.blockface.stabilisation import find_shifts
from rodentspm.sections.pictures.files import Picture
from rodentspm.sections.pictures.reduction import WORK_PIXEL, block_means, enlarging_matrix
from rodentspm.sections.section import BRIGHTEST, Pose, canvas_size
from rodentspm.sections.series import FEWEST_SECTIONS, USUAL_WIDTH, is_plausible_width
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

FAINTEST_BRAIN = 0.3  # of the brain's usual contrast: what looks like the block must still count as brain

_FINE_PIXELS_ACROSS = 200  # to a brain size, or up to twice that: finer photographs are reduced, for memory
_MARGIN = 0.06  # brain sizes of the block that the volume keeps around the brain
_MASK_SMOOTHING = 0.7  # an SD in coarse pixels, so that the enlarged mask has no steps
_CONTRAST_REACH = 3  # coarse pixels beyond the brain keep their contrast, so that the brain's edge is whole


@dataclass(frozen=True, eq=False)
class Blockface:
    """The photographs of a block as one upright volume, with its origin near bregma.

    Attributes
    ----------
    photographs
        Their light, with white at 1, and NaN for a missing photograph.
    contrast
        Their difference from the block, on the same grid: about 1 in the brain, and 0 far from it.
    mask
        The brain, on the same grid.
    first_position
        The position of the photograph in plane 0.
    matrices
        For each position that has a photograph, the matrix (2, 3) from its (column, row, 1) to (x, z) in mm.
    marker_count
        The number of markers on which the photographs were aligned.
    score_ratio
        How much better this direction and this side up fit the template than the next best.
    """

    photographs: Volume
    contrast: Volume
    mask: Volume
    first_position: int
    matrices: dict[int, np.ndarray]
    marker_count: int
    score_ratio: float


@dataclass(frozen=True, eq=False)
class _FinePhotos:
    """The photographs that could be read.

    Attributes
    ----------
    positions
        Their positions (N,), rising.
    light
        Their pixels (N, rows, columns), with white at 1.
    shifts
        What brings each into register (N, 2), in those pixels.
    factor, pixel_size
        The side of such a pixel: in the pixels of the files, and in mm.
    """

    positions: np.ndarray
    light: np.ndarray
    shifts: np.ndarray
    factor: int
    pixel_size: float

    @property
    def planes(self) -> np.ndarray:
        """The index of each photograph's plane in the volume."""
        return self.positions - self.positions[0]

    @property
    def plane_count(self) -> int:
        """The number of planes in the volume, gaps included."""
        return int(self.planes[-1]) + 1


@dataclass(frozen=True, eq=False)
class _CoarseBrain:
    """The brain, as it was found in the coarse photographs, which are in register.

    Attributes
    ----------
    light, masks
        The photographs (N, rows, columns), and the brain in them.
    block_levels
        The light of the block in each photograph.
    usual_contrast
        The median of the brain's light minus the block's. It is negative for a dark brain.
    footprint
        The pixels (M, 2: row, column) at which the brain ever shows.
    centre, width
        The middle of the footprint as (row, column), and its diameter in mm.
    factor, pixel_size
        The side of a coarse pixel: in fine pixels, and in mm.
    """

    light: np.ndarray
    masks: np.ndarray
    block_levels: np.ndarray
    usual_contrast: float
    footprint: np.ndarray
    centre: np.ndarray
    width: float
    factor: int
    pixel_size: float

    def contrast_of(self, light: np.ndarray, index: int) -> np.ndarray:
        """Scale the light of the photograph at `index`, so that the block is 0 and the brain about 1."""
        return (light - self.block_levels[index]) / self.usual_contrast


def build_blockface(
    pictures: Mapping[int, Picture],
    template: Brain,
    pixel_size: float,
    spacing: float,
    *,
    direction: int | None,
    mirrored: bool,
    label: str,
) -> Blockface:
    """Align the photographs, find the brain in them, and resample them as one upright volume.

    The result depends on no series of sections, so that interleaved series share its space.

    Parameters
    ----------
    pictures
        The photograph at each position.
    template
        The species' template.
    pixel_size, spacing
        The side of a photograph's pixel, and the distance from one position to the next, in mm.
    direction
        -1 for front to back, 1 for the reverse, or None to find it.
    mirrored
        Whether the animal's left is on the photographs' right.
    label
        What messages call the photographs.
    """
    factor = max(1, int(template.size / _FINE_PIXELS_ACROSS / pixel_size + 0.02))  # 0.02 allows a near miss
    fine_pixel = factor * pixel_size
    positions, light = _read_photographs(pictures, factor, label)
    shifts, marker_count = find_shifts(light, fine_pixel / template.size)
    how = f" on {marker_count} markers" if marker_count else ", with no markers"
    log.info("%d photographs are aligned%s.", len(light), how)
    photos = _FinePhotos(positions, light, shifts, factor, fine_pixel)

    brain = _find_coarse_brain(photos, template.size, spacing, label)
    orientation, world_to_coarse = _orient(photos, brain, template, spacing, direction, mirrored)
    grid = _grid_around(brain, photos, orientation, world_to_coarse, template.size)
    photographs, contrast, mask = _resample(photos, brain, world_to_coarse, grid)
    return Blockface(
        photographs,
        contrast,
        mask,
        first_position=int(positions[0]),
        matrices=_file_matrices(photos, brain, world_to_coarse),
        marker_count=marker_count,
        score_ratio=orientation.score_ratio,
    )


def _read_photographs(
    pictures: Mapping[int, Picture], factor: int, label: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions that have a usable photograph, and those photographs, reduced by `factor`."""
    photos: dict[int, np.ndarray] = {}
    for position, picture in sorted(pictures.items()):
        try:
            grey, white = picture.read()
        except InputError as error:
            log.warning("%s. It counts as missing.", error)
            continue
        photo = (block_means(grey, min(factor, *grey.shape)) / white).astype(np.float16)
        if photos and photo.shape != next(iter(photos.values())).shape:
            raise InputError(
                f"{picture.name} in {label} has another size than the photographs before it. Give them all "
                "as the camera took them."
            )
        if np.ptp(photo):
            photos[position] = photo
        else:
            log.warning("The photograph %s is blank, and counts as missing.", picture.name)
    if len(photos) < FEWEST_SECTIONS:
        raise InputError(
            f"{label} has {len(photos)} photographs that can be read, and a stack takes {FEWEST_SECTIONS}."
        )
    return np.array(list(photos)), np.array(list(photos.values()))


def _find_coarse_brain(photos: _FinePhotos, brain_size: float, spacing: float, label: str) -> _CoarseBrain:
    """Find the brain in coarse copies of the photographs, and refuse it if no brain has its size."""
    factor = max(1, round(WORK_PIXEL * brain_size / photos.pixel_size - 0.01))  # the 0.01 rounds a half down
    pixel_size = factor * photos.pixel_size
    light = np.array(
        [
            ndimage.shift(block_means(photo, factor), shift / factor, order=1, mode="nearest")
            for photo, shift in zip(photos.light, photos.shifts, strict=True)
        ]
    )
    masks, block_levels = find_brain(light, pixel_size / brain_size, spacing / brain_size)

    footprint = np.argwhere(masks.any(axis=0))
    centre = (footprint.min(axis=0) + footprint.max(axis=0)) / 2 if footprint.size else np.zeros(2)
    width = 2 * pixel_size * np.linalg.norm(footprint - centre, axis=1).max(initial=0)
    if not is_plausible_width(width, brain_size) or masks.any(axis=(1, 2)).sum() < FEWEST_SECTIONS:
        raise InputError(
            f"What changes along the photographs in {label} measures {width:.3g} mm, where a brain has "
            f"about {USUAL_WIDTH * brain_size:.0f}. Check {argument('blockface_pixel_size')}, which is in "
            f"mm, and {argument('species')}."
        )
    usual_contrast = np.median((light - block_levels[:, None, None])[masks]) or 1.0
    return _CoarseBrain(
        light, masks, block_levels, usual_contrast, footprint, centre, width, factor, pixel_size
    )


def _orient(
    photos: _FinePhotos,
    brain: _CoarseBrain,
    template: Brain,
    spacing: float,
    direction: int | None,
    mirrored: bool,
) -> tuple[Orientation, np.ndarray]:
    """Find which way the brain lies, and the matrix (3, 3) from its (x, z) in mm to the coarse pixels."""
    size = canvas_size(brain.width, brain.pixel_size)
    # From a canvas's centred pixels, with x to the right and z up, to the photographs' (row, column).
    row, column = brain.centre
    centred_to_coarse = np.array([[0, -1, row], [-1 if mirrored else 1, 0, column], [0, 0, 1]])
    to_centred = np.array([[1, 0, (1 - size) / 2], [0, 1, (1 - size) / 2], [0, 0, 1]])

    def canvas_of(index: int) -> np.ndarray:
        contrast = brain.contrast_of(brain.light[index], index).clip(FAINTEST_BRAIN, BRIGHTEST)
        return ndimage.affine_transform(
            brain.masks[index] * contrast, centred_to_coarse @ to_centred, output_shape=(size, size), order=1
        )

    with_brain = np.flatnonzero(brain.masks.any(axis=(1, 2)))
    measured = with_brain[spread_out(photos.planes[with_brain] * spacing, template.size)]
    canvases = [canvas_of(index) for index in measured]
    upright = upright_pose(canvases)
    canvases = [upright.resample(canvas) for canvas in canvases]
    orientation = find_orientation(
        canvases, photos.planes[measured], photos.plane_count, template, brain.pixel_size, spacing, direction
    )

    bregma_x, _, bregma_z = orientation.matrix[:3, 3]
    world_to_coarse = (
        centred_to_coarse
        @ upright.after(Pose(orientation.turn)).matrix()
        @ np.diag([1 / brain.pixel_size, 1 / brain.pixel_size, 1])
        @ [[1, 0, bregma_x], [0, 1, bregma_z], [0, 0, 1]]
    )
    return orientation, world_to_coarse


def _grid_around(
    brain: _CoarseBrain,
    photos: _FinePhotos,
    orientation: Orientation,
    world_to_coarse: np.ndarray,
    brain_size: float,
) -> Grid:
    """Return the volume's grid: fine pixels that cover the brain and a margin, and a plane per position."""
    pixel_size = photos.pixel_size
    homogeneous = np.c_[brain.footprint, np.ones(len(brain.footprint))]
    footprint = (homogeneous @ np.linalg.inv(world_to_coarse).T)[:, :2]  # (x, z) in mm
    low = np.rint((footprint.min(axis=0) - _MARGIN * brain_size) / pixel_size)
    high = np.rint((footprint.max(axis=0) + _MARGIN * brain_size) / pixel_size)
    shape = (int(high[0] - low[0]) + 1, photos.plane_count, int(high[1] - low[1]) + 1)

    bregma_y = orientation.matrix[1, 3]
    signed_spacing = orientation.grid.affine[1, 1]
    corner = np.array([pixel_size * low[0], -bregma_y, pixel_size * low[1]])
    return Grid(shape, translation(corner) @ scaling(np.array([pixel_size, signed_spacing, pixel_size])))


def _world_to_fine(
    photos: _FinePhotos, brain: _CoarseBrain, world_to_coarse: np.ndarray, index: int
) -> np.ndarray:
    """Return the matrix (3, 3) from (x, z) in mm to the (row, column) of the fine photograph at `index`."""
    return enlarging_matrix(brain.factor, -photos.shifts[index]) @ world_to_coarse


def _resample(
    photos: _FinePhotos, brain: _CoarseBrain, world_to_coarse: np.ndarray, grid: Grid
) -> tuple[Volume, Volume, Volume]:
    """Return the photographs, their contrast and the brain's mask on the grid.

    The contrast and the mask are interpolated where a photograph is missing.
    """
    voxel_to_world = grid.affine[np.ix_([0, 2, 3], [0, 2, 3])]
    plane_shape = grid.shape[::2]
    light, contrast, inside = np.full((3, *grid.shape), np.nan, np.float32)
    for index, plane in enumerate(photos.planes):
        light[:, plane] = ndimage.affine_transform(
            photos.light[index].astype(np.float32),
            _world_to_fine(photos, brain, world_to_coarse, index) @ voxel_to_world,
            output_shape=plane_shape,
            order=1,
            mode="nearest",
        )
        inside[:, plane] = ndimage.affine_transform(
            ndimage.gaussian_filter(np.float32(brain.masks[index]), _MASK_SMOOTHING),
            world_to_coarse @ voxel_to_world,
            output_shape=plane_shape,
            order=1,
        )
        # The contrast fades out around the brain, so that the block's edges and the chuck guide nothing.
        widened = ndimage.maximum_filter(inside[:, plane], 2 * _CONTRAST_REACH * brain.factor + 1)
        fading = ndimage.uniform_filter(widened, 2 * brain.factor + 1)
        contrast[:, plane] = brain.contrast_of(light[:, plane], index) * fading
    return (
        Volume(light, grid),
        Volume(interpolate_missing(contrast, 1), grid),
        Volume(interpolate_missing(inside, 1) > 0.5, grid),
    )


def _file_matrices(
    photos: _FinePhotos, brain: _CoarseBrain, world_to_coarse: np.ndarray
) -> dict[int, np.ndarray]:
    """Return, by position, the matrix (2, 3) from the (column, row, 1) of a photograph's file to (x, z)."""
    matrices = {}
    for index, position in enumerate(photos.positions):
        world_to_file = enlarging_matrix(photos.factor) @ _world_to_fine(
            photos, brain, world_to_coarse, index
        )
        matrices[int(position)] = np.linalg.inv(world_to_file)[:2, [1, 0, 2]]
    return matrices
