"""Fibre directions in a volume. They have no sign, and they turn with whatever turns or warps the tissue."""

import numpy as np
from scipy import ndimage

from rodentspm.images.resampling import FWHM_PER_SIGMA, sample_at
from rodentspm.images.volume import Volume
from rodentspm.registration.field import PositionField
from rodentspm.sections.quantities.polarised import FibrePicture
from rodentspm.sections.section import Section


class FibreStack:
    """Gathers the sections' `retardation` (X, Y, Z) and unit `vectors` (3, X, Y, Z) in world axes."""

    retardation: np.ndarray
    vectors: np.ndarray

    def add(
        self, section: Section, pixels: np.ndarray, inside: np.ndarray, step: int, shape: tuple[int, ...]
    ) -> None:
        """Take the plane `step` from the picture's `pixels` (2, X, Z: row, column)."""
        assert isinstance(section.picture, FibrePicture)
        if not hasattr(self, "vectors"):
            self.retardation = np.full(shape, np.nan, np.float32)
            self.vectors = np.zeros((3, *shape), np.float32)
        _, retardation, own = section.picture.fibres()
        # How the picture's right and up change with x and z.
        (a, b), (c, d) = np.gradient(pixels[1]), np.gradient(-pixels[0])
        area = a * d - b * c
        sigma = np.sqrt(max(np.abs(area).mean() - 1, 0)) / FWHM_PER_SIGMA

        def sampled(values: np.ndarray) -> np.ndarray:
            return ndimage.map_coordinates(ndimage.gaussian_filter(values, sigma), pixels, order=1)

        # In the plane, a direction is averaged by its doubled angle, so that opposite vectors do not cancel.
        planar = own[0] + 1j * own[1]
        nearest = ndimage.map_coordinates(planar * np.where(own[2] < 0, -1, 1), pixels, order=0)
        direction = np.exp(0.5j * np.angle(sampled(planar**2)))
        direction *= np.where((direction * nearest.conj()).real < 0, -1, 1)
        out = sampled(np.abs(own[2])).clip(0, 1)
        turned = (
            d * direction.real - b * direction.imag + 1j * (a * direction.imag - c * direction.real)
        ) * np.sign(area)
        turned *= np.sqrt(1 - out**2) / np.abs(turned).clip(1e-9)
        # Seen with x to the right and z up, the viewer is behind the animal.
        self.vectors[:, :, step] = inside * np.array([turned.real, -np.sign(area) * out, turned.imag])
        self.retardation[:, step] = inside * sampled(retardation)


def resample_vectors(vectors: Volume, field: PositionField) -> np.ndarray:
    """Unit vectors (3, X, Y, Z) of the other space on the field's grid, each turned as the tissue around
    it is.
    """
    own = np.stack(
        [sample_at(Volume(part, vectors.grid), field.positions, "nearest") for part in vectors.data], axis=-1
    )
    shown = own.any(axis=-1)
    slopes = np.array([[along[shown] for along in np.gradient(part)] for part in field.positions]).transpose(
        2, 0, 1
    )
    turned = np.linalg.solve(slopes, own[shown][..., None])[..., 0] @ field.grid.affine[:3, :3].T
    own[shown] = turned / np.linalg.norm(turned, axis=1, keepdims=True)
    return np.moveaxis(own, -1, 0)


def direction_colours(vectors: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """Bytes (X, Y, Z, 3): red for left-right, green for front-back and blue for up-down, as bright as
    `strength`.
    """
    from dipy.reconst.dti import color_fa

    top = np.percentile(strength[strength > 0], 99) if (strength > 0).any() else 1
    colours = np.empty((*strength.shape, 3), np.uint8)
    for index, (plane, brightness) in enumerate(zip(vectors.transpose(1, 2, 3, 0), strength, strict=True)):
        colours[index] = 255 * color_fa(
            (np.nan_to_num(brightness) / top).clip(0, 1), np.broadcast_to(plane[..., None], (*plane.shape, 3))
        )
    return colours
