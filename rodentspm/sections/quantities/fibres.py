"""Fibre directions in a volume. They have no sign, and they turn with whatever turns or warps the tissue."""

import numpy as np
from scipy import ndimage

from rodentspm.images.resampling import FWHM_PER_SIGMA, sample_at
from rodentspm.images.volume import Volume
from rodentspm.registration.field import PositionField
from rodentspm.sections.quantities.polarised import FibrePicture
from rodentspm.sections.section import Section

_FULL_BRIGHTNESS = 99  # percentile of the strength: a few outliers must not darken the whole colour map


class FibreStack:
    """The fibre maps of a series, gathered section by section into volumes.

    Attributes
    ----------
    retardation
        The retardation (X, Y, Z), with NaN in planes that have no section.
    vectors
        Unit vectors (3, X, Y, Z) along the world's axes, with 0 beyond the tissue.
    """

    retardation: np.ndarray
    vectors: np.ndarray

    def add(
        self, section: Section, pixels: np.ndarray, inside: np.ndarray, plane: int, shape: tuple[int, ...]
    ) -> None:
        """Fill one `plane` of the volumes, which have `shape`, from a section's fibre maps.

        `pixels` (2, X, Z) holds each voxel's row and column in the picture, and `inside` (X, Z) marks the
        tissue.
        """
        assert isinstance(section.picture, FibrePicture)
        if not hasattr(self, "vectors"):
            self.retardation = np.full(shape, np.nan, np.float32)
            self.vectors = np.zeros((3, *shape), np.float32)
        maps = section.picture.fibres()

        # The Jacobian: how the picture's right and up change with the volume's x and z.
        right_by_x, right_by_z = np.gradient(pixels[1])
        up_by_x, up_by_z = np.gradient(-pixels[0])
        determinant = right_by_x * up_by_z - right_by_z * up_by_x
        handedness = np.sign(determinant)  # -1 for a mirrored section
        sigma = np.sqrt(max(np.abs(determinant).mean() - 1, 0)) / FWHM_PER_SIGMA

        direction = _mean_direction(maps.vectors, pixels, sigma)
        out_of_plane = _local_mean(np.abs(maps.vectors[2]), pixels, sigma).clip(0, 1)
        # The inverse of the Jacobian, but for its scale, takes the direction into the volume, as x + iz.
        along_x = up_by_z * direction.real - right_by_z * direction.imag
        along_z = right_by_x * direction.imag - up_by_x * direction.real
        in_plane = (along_x + 1j * along_z) * handedness
        in_plane *= np.sqrt(1 - out_of_plane**2) / np.abs(in_plane).clip(1e-9)

        # Seen with x to the right and z up, the viewer is behind the animal.
        along_y = -handedness * out_of_plane
        self.vectors[:, :, plane] = inside * np.array([in_plane.real, along_y, in_plane.imag])
        self.retardation[:, plane] = inside * _local_mean(maps.retardation, pixels, sigma)


def _local_mean(values: np.ndarray, pixels: np.ndarray, sigma: float) -> np.ndarray:
    """Sample a picture at `pixels` (2, X, Z), after smoothing by a Gaussian of `sigma` pixels."""
    return ndimage.map_coordinates(ndimage.gaussian_filter(values, sigma), pixels, order=1)


def _mean_direction(vectors: np.ndarray, pixels: np.ndarray, sigma: float) -> np.ndarray:
    """Return the local mean direction in the picture's plane at `pixels`, as right + i up, of length 1.

    Of its two senses, it has the one in which the nearest fibre rises towards the viewer.
    """
    in_plane = vectors[0] + 1j * vectors[1]
    # The doubled angle is averaged, so that opposite vectors do not cancel.
    direction = np.exp(0.5j * np.angle(_local_mean(in_plane**2, pixels, sigma)))
    rising = ndimage.map_coordinates(in_plane * np.where(vectors[2] < 0, -1, 1), pixels, order=0)
    direction *= np.where((direction * rising.conj()).real < 0, -1, 1)
    return direction


def resample_vectors(vectors: Volume, field: PositionField) -> np.ndarray:
    """Carry unit vectors (3, X, Y, Z) onto a field's grid, and turn each as the tissue around it turns."""
    components = (Volume(component, vectors.grid) for component in vectors.data)
    resampled = np.stack([sample_at(volume, field.positions, "nearest") for volume in components], axis=-1)
    has_fibre = resampled.any(axis=-1)
    jacobians = np.array(
        [[slope[has_fibre] for slope in np.gradient(coordinate)] for coordinate in field.positions]
    ).transpose(2, 0, 1)
    in_voxels = np.linalg.solve(jacobians, resampled[has_fibre][..., None])[..., 0]
    turned = in_voxels @ field.grid.affine[:3, :3].T
    resampled[has_fibre] = turned / np.linalg.norm(turned, axis=1, keepdims=True)
    return np.moveaxis(resampled, -1, 0)


def direction_colours(vectors: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """Colour vectors (3, X, Y, Z) by their direction, as bright as their `strength`, in bytes (X, Y, Z, 3).

    Red is left to right, green is front to back, and blue is up and down.
    """
    from dipy.reconst.dti import color_fa

    brightest = np.percentile(strength[strength > 0], _FULL_BRIGHTNESS) if (strength > 0).any() else 1
    colours = np.empty((*strength.shape, 3), np.uint8)
    for index, plane in enumerate(vectors.transpose(1, 2, 3, 0)):
        brightness = (np.nan_to_num(strength[index]) / brightest).clip(0, 1)
        # DIPY takes a tensor's three eigenvectors, and colours the first.
        eigenvectors = np.broadcast_to(plane[..., None], (*plane.shape, 3))
        colours[index] = 255 * color_fa(brightness, eigenvectors)
    return colours
