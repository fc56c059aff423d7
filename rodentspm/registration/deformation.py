"""A mapping between two spaces."""

from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from rodentspm.images.formats.nibabel_files import verify_checksum
from rodentspm.images.grid import Grid
from rodentspm.images.header_scale import SCALES
from rodentspm.images.metadata import attach_metadata, read_metadata
from rodentspm.images.reading import ImageFile, ImageLike, load_image, open_image, reading
from rodentspm.images.resampling import Interpolation, sample_at
from rodentspm.images.volume import Frame
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.field import PositionField
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike


class Deformation:
    """Carries images from a source space (a scan's) to a target space (a template's).

    For each voxel of a grid in the target it holds the matching position in the source, as SPM's
    `y_` files do. Get one from `register`, `normalise` or `Deformation.load`: the constructor is
    not public.
    """

    def __init__(self, field: PositionField, source: Frame, target: Frame) -> None:
        self._field, self._source, self._target = field, source, target  # the field is in true millimetres

    def __repr__(self) -> str:
        return f"<Deformation from {self.source} to {self.target}, on {self._field.grid.describe()}>"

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
        positions = np.ascontiguousarray(np.moveaxis(field, -1, 0))
        stored = PositionField(positions, Grid(image.shape[:3], image.affine))
        return cls(stored.scaled(1 / source.scale, 1 / target.scale), source, target)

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
        return self._in_target(self._field.jacobian(), "Jacobian determinant")

    def then(self, following: "Deformation") -> "Deformation":
        """The one deformation that does this one and then `following`, which must start where this ends."""
        if self._target.conflicts_with(following._source):
            raise InputError(
                f"Cannot follow a deformation to '{self._target.key}' by one from '{following._source.key}'. "
                "Swap the two, or invert one."
            )
        # An unnamed space is known only in header units, so the two meet in those.
        between = following._field.positions
        if None in (self._target.key, following._source.key):
            between = between * np.float32(following._source.scale / self._target.scale)
        return Deformation(
            PositionField(self._field.at(between), following._field.grid), self._source, following._target
        )

    def inverse(self, like: ImageLike) -> "Deformation":
        """The way back, on the grid of `like`, an image in the source space.

        Voxels that map outside this deformation's own grid have no match, and resample to `fill`.
        """
        file = open_image(like)
        self._require_source(file)
        grid = file.grid.scaled(1 / self._source.scale)
        return Deformation(self._field.inverse(grid), self._target, self._source)

    def _carry(self, file: ImageFile, interpolation: Interpolation, fill: float) -> nib.Nifti1Image:
        self._require_source(file)
        volume = file.volume(self._source.scale, None if interpolation == "nearest" else np.float32)
        return self._in_target(sample_at(volume, self._field.positions, interpolation, fill=fill), "Warped")

    def _require_source(self, file: ImageFile) -> None:
        if self._source.conflicts_with(Frame(file.space, file.label)):
            raise InputError(
                f"{file.label} is in the space '{file.space}', but this deformation starts from "
                f"'{self._source.key}'. To go the other way, use its inverse."
            )
        # Scans do not name their space, but one with another header scale gives itself away.
        known = self._field.positions[:, ::2, ::2, ::2].reshape(3, -1)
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
        return make_image(values, self._field.grid.scaled(self._target.scale), self._target.key, description)


def save_deformation(deformation: Deformation, path: PathLike, **notes: Any) -> Path:
    """Write a `y_` file, with further `notes` in its header."""
    source, target = deformation._source, deformation._target
    field = field_of(deformation, header_units=True)
    image = make_image(
        np.moveaxis(field.positions, 0, -1)[:, :, :, None], field.grid, description="Deformation"
    )
    image.header.set_intent("vector", name="Mapping")
    attach_metadata(image, source=vars(source), target=vars(target), **notes)
    return save_image(image, path)


def field_of(deformation: Deformation, *, header_units: bool = False) -> PositionField:
    """A deformation's positions, in true millimetres or as its file has them."""
    field = deformation._field
    return field.scaled(deformation._source.scale, deformation._target.scale) if header_units else field


def frames_of(deformation: Deformation) -> tuple[Frame, Frame]:
    """A deformation's source and target."""
    return deformation._source, deformation._target


def _box_overlap(first: np.ndarray, second: np.ndarray) -> float:
    """The share of the larger of two point sets' (N, 3) bounding boxes that the other covers."""
    shared = np.minimum(first.max(axis=0), second.max(axis=0)) - np.maximum(
        first.min(axis=0), second.min(axis=0)
    )
    larger = np.maximum(np.ptp(first, axis=0), np.ptp(second, axis=0))
    return float(np.prod((shared + 1e-6).clip(0) / larger))
