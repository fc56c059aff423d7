"""The blockface volume: photographs of the block, in register and upright, with the brain found in them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rodentspm.images.gaps import filled_along
from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain
from rodentspm.sections.alignment.orientation import face_template, spread_out, upright_turn
from rodentspm.sections.blockface.block_mask import find_brain
from rodentspm.sections.blockface.stabilisation import find_shifts
from rodentspm.sections.pictures.cleaning import WIDTHS, WORK_PIXEL, block_means
from rodentspm.sections.pictures.files import Picture
from rodentspm.sections.section import Pose
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_MARGIN = 0.06  # in brain sizes


@dataclass(frozen=True, eq=False)
class Blockface:
    """The `photographs` as one volume near bregma, and the brain's `mask` and its `contrast` to the block
    on that grid.

    Plane 0 has the position `first`. `matrices` take the (column, row, 1) of each position's photograph to
    (x, z).
    """

    photographs: Volume
    contrast: Volume
    mask: Volume
    first: int
    matrices: dict[int, np.ndarray]
    markers: int
    margin: float


def build_blockface(
    pictures: Mapping[int, Picture],
    fixed: Brain,
    pixel_size: float,
    spacing: float,
    *,
    direction: int | None,
    mirrored: bool,
    label: str,
) -> Blockface:
    """From the photograph at each position, `spacing` mm apart.

    The result depends on no series of sections.
    """
    factor = max(1, int(fixed.size / 200 / pixel_size + 0.02))
    pixel, (positions, photos) = factor * pixel_size, _read(pictures, factor, label)
    shifts, markers = find_shifts(photos, pixel / fixed.size)
    log.info(
        "%d photographs are aligned%s.",
        len(photos),
        f" on {markers} markers" if markers else ", with no markers",
    )
    steps, shrink = positions - positions[0], max(1, round(WORK_PIXEL * fixed.size / pixel - 0.01))
    small = np.array(
        [
            ndimage.shift(block_means(photo, shrink), shift / shrink, order=1, mode="nearest")
            for photo, shift in zip(photos, shifts, strict=True)
        ]
    )
    masks, levels = find_brain(small, shrink * pixel / fixed.size, spacing / fixed.size)
    points = np.argwhere(masks.any(axis=0))
    centre = (points.min(axis=0) + points.max(axis=0)) / 2 if points.size else np.zeros(2)
    width = 2 * shrink * pixel * np.linalg.norm(points - centre, axis=1).max(initial=0)
    if not WIDTHS[0] < width / fixed.size < WIDTHS[1] or masks.any(axis=(1, 2)).sum() < 3:
        raise InputError(
            f"What changes along the photographs in {label} measures {width:.3g} mm, where a brain has "
            f"about {1.4 * fixed.size:.0f}. Check --blockface-pixel-size, which is in mm, and --species."
        )
    gain = np.median((small - levels[:, None, None])[masks]) or 1.0

    # From the centred pixels (x right, z up) of a canvas to the small photographs' (row, column).
    size, sign = 4 * int(np.ceil(0.3 * width / (shrink * pixel))), -1 if mirrored else 1
    to_small = np.array([[0, -1, centre[0]], [sign, 0, centre[1]], [0, 0, 1]])
    shown = np.flatnonzero(masks.any(axis=(1, 2)))
    measured = shown[spread_out(steps[shown] * spacing, fixed.size)]
    middle = np.array([[1, 0, (1 - size) / 2], [0, 1, (1 - size) / 2], [0, 0, 1]])
    planes = [
        ndimage.affine_transform(
            masks[n] * ((small[n] - levels[n]) / gain).clip(0.3, 2),
            to_small @ middle,
            output_shape=(size, size),
            order=1,
        )
        for n in measured
    ]
    upright = upright_turn(planes)
    facing = face_template(
        [upright.resample(plane) for plane in planes],
        steps[measured],
        int(steps[-1]) + 1,
        fixed,
        shrink * pixel,
        spacing,
        direction,
    )
    origin = facing.matrix[:3, 3]
    world_to_small = (
        to_small
        @ upright.after(Pose(facing.turn)).matrix()
        @ np.diag([1 / (shrink * pixel), 1 / (shrink * pixel), 1])
        @ [[1, 0, origin[0]], [0, 1, origin[2]], [0, 0, 1]]
    )

    reached = (np.c_[points, np.ones(len(points))] @ np.linalg.inv(world_to_small).T)[:, :2]
    low, high = (
        np.rint((end + way * _MARGIN * fixed.size) / pixel)
        for way, end in ((-1, reached.min(axis=0)), (1, reached.max(axis=0)))
    )
    shape = (int(high[0] - low[0]) + 1, int(steps[-1]) + 1, int(high[1] - low[1]) + 1)
    grid = Grid(
        shape,
        translation(np.array([pixel * low[0], -origin[1], pixel * low[1]]))
        @ scaling(np.array([pixel, facing.grid.affine[1, 1], pixel])),
    )
    voxel_to_world = grid.affine[np.ix_([0, 2, 3], [0, 2, 3])]
    grey, contrast, inside = np.full((3, *shape), np.nan, np.float32)
    matrices = {}
    for n, step in enumerate(steps):
        to_photo = _enlarging(shrink, -shifts[n]) @ world_to_small
        grey[:, step] = ndimage.affine_transform(
            photos[n].astype(np.float32),
            to_photo @ voxel_to_world,
            output_shape=shape[::2],
            order=1,
            mode="nearest",
        )
        inside[:, step] = ndimage.affine_transform(
            ndimage.gaussian_filter(np.float32(masks[n]), 0.7),
            world_to_small @ voxel_to_world,
            output_shape=shape[::2],
            order=1,
        )
        near = ndimage.uniform_filter(ndimage.maximum_filter(inside[:, step], 6 * shrink + 1), 2 * shrink + 1)
        contrast[:, step] = (grey[:, step] - levels[n]) / gain * near
        matrices[int(positions[n])] = np.linalg.inv(_enlarging(factor, np.zeros(2)) @ to_photo)[:2, [1, 0, 2]]
    return Blockface(
        Volume(grey, grid),
        Volume(filled_along(contrast, 1), grid),
        Volume(filled_along(inside, 1) > 0.5, grid),
        int(positions[0]),
        matrices,
        markers,
        facing.margin,
    )


def _enlarging(factor: int, shift: np.ndarray) -> np.ndarray:
    """From the (row, column, 1) of a picture that was reduced by `factor`, to the picture's, plus `shift`."""
    return np.array(
        [[factor, 0, (factor - 1) / 2 + shift[0]], [0, factor, (factor - 1) / 2 + shift[1]], [0, 0, 1]]
    )


def _read(pictures: Mapping[int, Picture], factor: int, label: str) -> tuple[np.ndarray, np.ndarray]:
    """The positions that have a photograph, and those (N, rows, columns), reduced, with white at 1."""
    read: dict[int, np.ndarray] = {}
    for position, picture in sorted(pictures.items()):
        try:
            grey, white = picture.read()
        except InputError as error:
            log.warning("%s. It counts as missing.", error)
            continue
        photo = (block_means(grey, min(factor, *grey.shape)) / white).astype(np.float16)
        usual = next(iter(read.values()), None)
        if usual is not None and photo.shape != usual.shape:
            raise InputError(
                f"{picture.name} in {label} has another size than the photographs before it. Give them all "
                "as the camera took them."
            )
        if np.ptp(photo):
            read[position] = photo
        else:
            log.warning("The photograph %s is blank, and counts as missing.", picture.name)
    if len(read) < 3:
        raise InputError(f"{label} has {len(read)} photographs that can be read, and a stack takes 3.")
    return np.array(list(read)), np.array(list(read.values()))
