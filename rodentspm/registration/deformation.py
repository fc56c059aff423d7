"""A mapping between two spaces."""

from functools import cached_property
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from rodentspm.images.grid import Grid, transform_vectors
from rodentspm.images.header_scale import SCALES
from rodentspm.images.metadata import attach_metadata, read_metadata
from rodentspm.images.reading import ImageFile, ImageLike, load_image, open_image, reading, verify_checksum
from rodentspm.images.resampling import Interpolation, blur_to, sample_at
from rodentspm.images.volume import Frame, Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.kernels.fields import determinant, invert
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike

_FIT_POINTS = 20_000


class Deformation:
    """Carries images from a source space (a scan's) to a target space (a template's).

    For each voxel of a grid in the target it holds the matching position in the source, as SPM's
    `y_` files do. Get one from `register`, `normalise` or `Deformation.load`: the constructor is
    not public.
    """

    def __init__(self, positions: np.ndarray, grid: Grid, source: Frame, target: Frame) -> None:
        # Both in true millimetres; positions are (3, X, Y, Z), and NaN where there is no match.
        self._positions, self._grid, self._source, self._target = positions, grid, source, target

    def __repr__(self) -> str:
        return f"<Deformation from {self.source} to {self.target}, on {self._grid.describe()}>"

    @property
    def source(self) -> str:
        """The name of the space that images come from."""
        return self._source.label

    @property
    def target(self) -> str:
        """The name of the space that images are carried to."""
        return self._target.label

    @classmethod
    def load(cls, file: ImageLike) -> "Deformation":
        """Read a `y_` file, ours or SPM's. SPM's do not name their spaces, so those are not checked."""
        image = load_image(file)
        label = image.get_filename() or "the deformation given in memory"
        if image.shape[3:] not in ((1, 3), (3,)):
            raise InputError(f"{label} has the shape {image.shape}. A y_ file has (X, Y, Z, 1, 3).")
        noted = read_metadata(image)
        source, target = (
            Frame(**noted[end]) if end in noted else Frame(None, "an unnamed space")
            for end in ("source", "target")
        )
        with reading(label):
            verify_checksum(image)
            field = np.asarray(image.dataobj, np.float32).reshape(*image.shape[:3], 3)
        positions = np.ascontiguousarray(np.moveaxis(field, -1, 0)) / np.float32(source.scale)
        return cls(positions, Grid(image.shape[:3], image.affine).scaled(1 / target.scale), source, target)

    def save(self, path: PathLike) -> Path:
        """Write a `y_` file: (X, Y, Z, 1, 3) positions, in the source's own header coordinates."""
        return save_deformation(self, path)

    def resample(self, image: ImageLike, *, fill: float = 0) -> nib.Nifti1Image:
        """Carry an image stored with the source's header to the target, trilinearly, in float32.

        `fill` is the value where the image does not reach. NaN voxels stay NaN and do not spread.
        """
        return self._carry(open_image(image), "linear", fill)

    def resample_labels(self, labels: ImageLike) -> nib.Nifti1Image:
        """Carry a label image to the target by nearest neighbour. Every id stays exact."""
        return self._carry(open_image(labels), "nearest", 0)

    def jacobian(self) -> nib.Nifti1Image:
        """True volume in the source over that in the target: above 1 where the animal is larger."""
        ratio = determinant(self._positions) / np.float32(np.linalg.det(self._grid.affine[:3, :3]))
        return self._in_target(ratio, "Jacobian determinant")

    def then(self, following: "Deformation") -> "Deformation":
        """The one deformation that does this one and then `following`, which must start where this ends."""
        if self._target.conflicts_with(following._source):
            raise InputError(
                f"Cannot follow a deformation to '{self._target.key}' by one from '{following._source.key}'. "
                "Swap the two, or invert one."
            )
        matrix, residual = self._split
        # An unnamed space is known only in header units, so the two meet in those.
        between = following._positions
        if None in (self._target.key, following._source.key):
            between = between * np.float32(following._source.scale / self._target.scale)
        bend = np.stack([sample_at(Volume(part, self._grid), between, fill=np.nan) for part in residual])
        return Deformation(_apply(matrix, between) + bend, following._grid, self._source, following._target)

    def inverse(self, like: ImageLike) -> "Deformation":
        """The way back, on the grid of `like`, an image in the source space.

        Voxels that map outside this deformation's own grid have no match, and resample to `fill`.
        """
        file = open_image(like)
        self._require_source(file)
        grid = file.grid.scaled(1 / self._source.scale)
        matrix, residual = self._split
        to_voxels = self._grid.to_voxels @ np.linalg.inv(matrix)
        voxels = invert(transform_vectors(to_voxels, residual), grid.positions(to_voxels))
        return Deformation(_apply(self._grid.affine, voxels), grid, self._target, self._source)

    @cached_property
    def _split(self) -> tuple[np.ndarray, np.ndarray]:
        """The best affine from target to source, and the rest, which is small and safe to extend."""
        known = np.flatnonzero(np.isfinite(self._positions).all(axis=0))
        if known.size < 4:
            raise InputError(f"The deformation from {self.source} to {self.target} is empty.")
        chosen = np.random.default_rng(0).choice(known, min(known.size, _FIT_POINTS), replace=False)
        voxels = np.c_[*np.unravel_index(chosen, self._grid.shape), np.ones(chosen.size)]
        fit = np.linalg.lstsq(voxels, self._positions.reshape(3, -1)[:, chosen].T, rcond=None)[0]
        matrix = np.vstack([fit.T, (0, 0, 0, 1)]) @ self._grid.to_voxels
        return matrix, self._positions - self._grid.positions(matrix)

    def _carry(self, file: ImageFile, interpolation: Interpolation, fill: float) -> nib.Nifti1Image:
        self._require_source(file)
        volume = file.volume(self._source.scale, None if interpolation == "nearest" else np.float32)
        return self._in_target(sample_at(volume, self._positions, interpolation, fill=fill), "Warped")

    def _require_source(self, file: ImageFile) -> None:
        if self._source.conflicts_with(Frame(file.space, file.label)):
            raise InputError(
                f"{file.label} is in the space '{file.space}', but this deformation starts from "
                f"'{self._source.key}'. To go the other way, use its inverse."
            )
        # Scans do not name their space, but one with another header scale gives itself away.
        known = self._positions[:, ::2, ::2, ::2].reshape(3, -1)
        reach = known[:, np.isfinite(known).all(axis=0)].T * self._source.scale
        if not reach.size:
            return
        reach = np.array([reach.min(axis=0), reach.max(axis=0)])
        corners = file.grid.box(np.full(3, -1), np.array(file.grid.shape)).corners()
        overlap = _box_overlap(reach, corners)
        rescaled = max(_box_overlap(reach, corners * scale**power) for scale in SCALES for power in (1, -1))
        if not overlap or (overlap < 0.01 and rescaled > 0.2):
            raise InputError(
                f"{file.label} does not lie where this deformation reads. It must be stored with the header "
                f"of {self.source}, at the same scale (x{self._source.scale:g})."
            )

    def _in_target(self, values: np.ndarray, description: str) -> nib.Nifti1Image:
        return make_image(values, self._grid.scaled(self._target.scale), self._target.key, description)


def save_deformation(deformation: Deformation, path: PathLike, **notes: Any) -> Path:
    """Write a `y_` file, with further `notes` in its header."""
    source, target = deformation._source, deformation._target
    field = np.moveaxis(deformation._positions * np.float32(source.scale), 0, -1)[:, :, :, None]
    image = make_image(field, deformation._grid.scaled(target.scale), description="Deformation")
    image.header.set_intent("vector", name="Mapping")
    attach_metadata(image, source=vars(source), target=vars(target), **notes)
    return save_image(image, path)


def pull_averaged(deformation: Deformation, volume: Volume) -> np.ndarray:
    """Carry a volume in true mm to the target, averaging voxels finer than its grid. NaN: not scanned."""
    return sample_at(blur_to(volume, deformation._grid.spacing), deformation._positions, fill=np.nan)


def _box_overlap(first: np.ndarray, second: np.ndarray) -> float:
    """The share of the larger of two point sets' (N, 3) bounding boxes that the other covers."""
    shared = np.minimum(first.max(axis=0), second.max(axis=0)) - np.maximum(
        first.min(axis=0), second.min(axis=0)
    )
    larger = np.maximum(np.ptp(first, axis=0), np.ptp(second, axis=0))
    return float(np.prod((shared + 1e-6).clip(0) / larger))


def _apply(matrix: np.ndarray, field: np.ndarray) -> np.ndarray:
    return transform_vectors(matrix, field) + matrix[:3, 3, None, None, None].astype(np.float32)
