"""Finding a large lesion for which no mask was given.

A lesion is a thick body of tissue that is much darker or brighter than the rest of the brain. So are swollen
ventricles, and the signal voids of the ears. But those lie on both sides, or where the atlas has ventricles.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import scipy  # which loads its parts on first use

from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.reading import ImageFile, open_image
from rodentspm.images.resampling import blur_to, resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.kernels.filters import box_mean
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.brain_registration import prepare_template
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.head import FAINT_SCORE
from rodentspm.spaces.template_set import bundled_template
from rodentspm.spatial.inputs.scans import Scan, most_voxels
from rodentspm.spatial.prefixes import Prefix
from rodentspm.support.arguments import argument
from rodentspm.support.notices import log
from rodentspm.support.workers import parallel_map

# Lengths are in brain sizes: 7.9 mm for a mouse.
_SPACING = 1 / 32  # of the search: its voxels average the noise away, and a lesion is several across
_HEAD_RIM = 0.06  # the outline that is found in a head runs through the skull, so this much is left out
_LEAST_RADIUS = 0.07  # of a ball that fits in the lesion: tracts, vessels and cisterns are thinner
_SMALLEST = 0.012  # of the brain's volume, 6 mm3 in a mouse: a smaller lesion hardly steers a warp
_SMALLEST_VOID = 0.025  # the same for a dark body in a head, where one ear's signal void may be the larger
_AT_VENTRICLES = 0.12  # from the atlas's ventricles, after an affine: so far reach those of atrophic mice
_MOSTLY_AT_VENTRICLES = 0.7  # of a body's volume: with more of it so near them, it is a ventricle
_MOSTLY_MIRRORED = 0.35  # of a body's volume: with more of it alike on the other side, it is no lesion

# Shares of the sound tissue's brightness.
_DARKER = 0.4  # white matter is at most about 30% darker than grey
_BRIGHTER = 0.3  # regions of grey matter differ by under 20%
_SOUND = 0.15  # within this of the fitted level, a voxel counts as sound tissue
_MOST_SPREAD = 0.12  # the median deviation in an anatomical scan; a tracer's is larger, and shows no lesion
_LEVEL_ROUNDS = 6  # of fitting the level to the voxels that seem sound
_FIT_INTERVAL = 7  # every so many voxels are enough for its ten numbers
_FEWEST_VOXELS = 500  # of the search: too little brain to say what is usual in it


def with_found_lesions(scans: Sequence[Scan], scale: float, species: str) -> list[Scan]:
    """Search each scan that has no lesion mask, and give it the mask of any lesion, with a warning.

    `scale` is the scans' header scale. The brains in whole heads must have been located.
    """
    search = partial(_find_lesion, scale=scale, species=species)
    masks = list(parallel_map(search, scans, voxels=most_voxels(scan.file for scan in scans)))
    return [
        replace(scan, lesion=mask, lesion_was_found=True) if mask else scan
        for scan, mask in zip(scans, masks, strict=True)
    ]


def _find_lesion(scan: Scan, scale: float, species: str) -> ImageFile | None:
    """Return the mask of a scan's lesion, in its header's coordinates, or None if it has none."""
    if scan.lesion or scan.is_section_stack or (scan.head and scan.head.score < FAINT_SCORE):
        return None
    volume = scan.file.volume(scale)
    image, brain = _coarse_brain(scan, volume, species)
    if brain.sum() < _FEWEST_VOXELS:
        return None
    deviation = image.data / _sound_level(image, brain) - 1
    if np.median(np.abs(deviation[brain])) > _MOST_SPREAD:
        return None

    bodies = list(_odd_bodies(scan, volume, Volume(np.where(brain, deviation, 0), image.grid), species))
    if not bodies:
        return None

    lesion = np.any(bodies, axis=0)
    log.warning(
        "%s has a %s area of %.0f mm3 on one side, which looks like a lesion. It does not steer the "
        "registration, and is left out of morphometry. Look at its mask, %s, beside the scan's y_ file. If "
        "that is wrong, normalise, segment and analyse take your own masks through %s.",
        scan.file.label,
        "dark" if deviation[lesion].mean() < 0 else "bright",
        lesion.sum() * image.grid.voxel_volume,
        Prefix.FOUND_LESION.path(Path(), scan.name),
        argument("lesion"),
    )
    # The mask takes in the lesion's blurred edge.
    mask = scipy.ndimage.binary_dilation(lesion).astype(np.uint8)
    return open_image(make_image(mask, image.grid.scaled(scale), description="Found lesion"))


def _odd_bodies(scan: Scan, volume: Volume, deviation: Volume, species: str) -> Iterator[np.ndarray]:
    """Yield the mask of each dark or bright body that is no anatomy, given the brain's `deviation`."""
    grid = deviation.grid
    smallest_dark = _SMALLEST_VOID if scan.head else _SMALLEST
    for unusual, smallest in (
        (deviation.data < -_DARKER, smallest_dark),
        (deviation.data > _BRIGHTER, _SMALLEST),
    ):
        bodies = _thick_bodies(unusual, grid, grid.spacing / _SPACING, smallest)
        if bodies:
            pose = scan.head.matrix if scan.head else _pose_of(volume, scan.file.label, species)
            yield from (
                body for body in bodies if not _is_anatomy(body, Volume(unusual, grid), pose, species)
            )


def save_found_lesion(scan: Scan, folder: Path) -> None:
    """Write a found lesion's mask into `folder`, on the scan's grid, or remove an outdated one."""
    path = Prefix.FOUND_LESION.path(folder, scan.name)
    if scan.lesion and scan.lesion_was_found:
        mask = resample(scan.lesion.volume(), scan.file.grid, "nearest").data > 0
        save_image(make_image(mask, scan.file.grid, scan.file.space, "Found lesion"), path)
        return
    given_path = scan.lesion.path if scan.lesion else None
    if not (given_path and given_path.resolve() == path.resolve()):  # the user may give this very file back
        path.unlink(missing_ok=True)


@cache
def _atlas_brain(species: str) -> Brain:
    return prepare_template(bundled_template(species))


def _coarse_brain(scan: Scan, volume: Volume, species: str) -> tuple[Volume, np.ndarray]:
    """Average a scan onto the search's grid, and return it with the mask of its brain."""
    values = np.nan_to_num(volume.data, posinf=0, neginf=0)
    if scan.head:
        atlas_mask = bundled_template(species).mask.moved(scan.head.matrix)
        brain_size = atlas_mask.cube_side()
        grid = volume.grid.with_voxel_size(_SPACING * brain_size)
        outline = resample(atlas_mask, grid, "nearest").data
        brain = scipy.ndimage.distance_transform_edt(outline, grid.voxel_size) > _HEAD_RIM * brain_size
        return resample(blur_to(Volume(values, volume.grid), grid.spacing), grid), brain

    foreground = find_foreground(values, scan.file.label)
    inside = Volume(foreground.holds_anything(values).astype(np.float32), volume.grid)
    grid = volume.grid.with_voxel_size(_SPACING * Volume(foreground.mask, volume.grid).cube_side())
    total = resample(
        blur_to(Volume((values - foreground.background) * inside.data, volume.grid), grid.spacing), grid
    )
    share = resample(blur_to(inside, grid.spacing), grid).data
    # Divided by its share of brain, a voxel at the surface is as bright as one within.
    return Volume(total.data / share.clip(0.5), grid), share > 0.5


def _sound_level(image: Volume, brain: np.ndarray) -> np.ndarray:
    """Fit sound tissue's log brightness by a quadratic, which follows a coil's gain but no lesion."""
    voxels = np.argwhere(brain)
    x, y, z = ((voxels - voxels.mean(axis=0)) / voxels.std(axis=0).clip(1)).T
    design = np.transpose([np.ones_like(x), x, y, z, x * x, y * y, z * z, x * y, x * z, y * z])
    values = image.data[brain]
    typical = np.median(np.abs(values)) or 1
    logs = np.log((values / typical).clip(0.01))
    fitted = np.zeros_like(logs)
    for round_number in range(_LEVEL_ROUNDS):
        residuals = np.abs(logs - fitted)
        sample = np.flatnonzero(residuals < max(_SOUND, np.median(residuals)))[::_FIT_INTERVAL]
        # A slope alone at first, since the bend could be drawn into a lesion.
        terms = design[:, :4] if round_number < _LEVEL_ROUNDS // 2 else design
        fitted = terms @ np.linalg.lstsq(terms[sample], logs[sample], rcond=None)[0]
    level = np.full(brain.shape, typical, np.float32)
    level[brain] *= np.exp(fitted)
    return level


def _thick_bodies(unusual: np.ndarray, grid: Grid, brain_size: float, smallest: float) -> list[np.ndarray]:
    """List the parts of `unusual` that a ball fits into, from the `smallest` share of a brain upwards."""
    radius = _LEAST_RADIUS * brain_size
    least_voxels = smallest * brain_size**3 / grid.voxel_volume
    # A cube of three voxels fits in the ball. It rules out a sound brain before scipy's filters are imported.
    if unusual.sum() < least_voxels or box_mean(unusual, 1).max() < 0.99:
        return []
    centres = scipy.ndimage.distance_transform_edt(unusual, grid.voxel_size) > radius
    if not centres.any():
        return []
    # Twice the radius reaches into the corners that no ball fits.
    thick = unusual & (scipy.ndimage.distance_transform_edt(~centres, grid.voxel_size) < 2 * radius)
    parts, count = scipy.ndimage.label(thick)
    sizes = np.bincount(parts.ravel())
    return [parts == number for number in range(1, count + 1) if sizes[number] >= least_voxels]


def _pose_of(volume: Volume, label: str, species: str) -> np.ndarray:
    """Find the affine matrix from the species' atlas to an extracted brain."""
    return estimate_warp(prepare_brain(volume, label), _atlas_brain(species), affine_only=True).matrix


def _is_anatomy(body: np.ndarray, unusual: Volume, pose: np.ndarray, species: str) -> bool:
    """Tell whether a `body` is a ventricle, or has its like among the `unusual` voxels of the other side."""
    to_atlas = np.linalg.inv(pose) @ unusual.grid.affine
    in_atlas = transform_points(to_atlas, np.argwhere(body))
    mirrored = transform_points(pose, in_atlas * (-1, 1, 1))
    # The body itself does not count, since a lesion may cross the midline.
    others = Volume(
        scipy.ndimage.binary_dilation(unusual.data & ~scipy.ndimage.binary_dilation(body)), unusual.grid
    )
    if _values_at(others, mirrored).mean() > _MOSTLY_MIRRORED:
        return True
    return bool(_values_at(_near_ventricles(species), in_atlas).mean() > _MOSTLY_AT_VENTRICLES)


@cache
def _near_ventricles(species: str) -> Volume:
    """Mark what lies near the ventricles of the species' atlas."""
    atlas = _atlas_brain(species)
    _, _, csf = atlas.tissues
    ventricles = (csf > 0.5) & atlas.interior(atlas.grid)
    distances = scipy.ndimage.distance_transform_edt(~ventricles, atlas.grid.voxel_size)
    return Volume(distances < _AT_VENTRICLES * atlas.size, atlas.grid)


def _values_at(mask: Volume, points: np.ndarray) -> np.ndarray:
    """Read a mask at `points` (N, 3) in mm."""
    return sample_at(mask, points.T[:, :, None, None].astype(np.float32), "nearest")
