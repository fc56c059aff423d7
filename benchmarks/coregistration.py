"""Rigid coregistration of simulated PET to MRI, beside SimpleITK's mutual information: time and error.

Both run in this process, from the files to the matrix, after one run to warm up. SimpleITK has the
settings of its own tutorials, with enough iterations to converge.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
import SimpleITK as sitk
from bench import Bench, Row, Trial, average_trials, timed
from scipy.spatial.transform import Rotation

from rodentspm.images.grid import transform_points
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import blur_to, resample
from rodentspm.images.volume import Volume
from rodentspm.simulation.mice import MouseSimulator
from rodentspm.spatial.coregister import find_rigid_matrix

TO_LPS = np.diag([-1.0, -1, 1, 1])  # between NIfTI's axes and ITK's, either way

COIL_GRADIENTS = (1, 3, 1, 3, 1)  # of each animal's MRI, where 1 is even; the first animal only warms up
WHITE_UPTAKE = 0.4  # of grey matter's
SOFT_UPTAKE = 0.2  # likewise
PET_RESOLUTION_MM = 0.9  # to which the uptake is blurred
PET_VOXEL_MM = 0.4  # under half of that
PET_NOISE = 0.05  # the standard deviation, as a share of grey matter's uptake
TURN_DEGREES = 10  # the planted move, about a random axis
SHIFT_MM = 1.5  # and in a random direction


class Animal(NamedTuple):
    """An animal's two scans, the true matrix from the MRI's world to the PET's, and grey matter (N, 3)."""

    mri: Path
    pet: Path
    true_move: np.ndarray
    grey_points: np.ndarray


def register_by_rodentspm(mri: Path, pet: Path) -> np.ndarray:
    """Return rodentspm's matrix from the MRI's world to the PET's."""
    return np.linalg.inv(find_rigid_matrix(open_image(pet), open_image(mri)))


def register_by_peer(mri: Path, pet: Path) -> np.ndarray:
    """Return SimpleITK's matrix from the MRI's world to the PET's."""
    fixed = sitk.ReadImage(mri, sitk.sitkFloat32)
    moving = sitk.ReadImage(pet, sitk.sitkFloat32)
    transform = sitk.Euler3DTransform()
    transform.SetCenter(fixed.TransformContinuousIndexToPhysicalPoint([size / 2 for size in fixed.GetSize()]))
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(50)
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(0.1, seed=1)
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(0.5, 1e-3, 200)
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetShrinkFactorsPerLevel([4, 2, 1])
    method.SetSmoothingSigmasPerLevel([2, 1, 0])
    method.SmoothingSigmasAreSpecifiedInPhysicalUnitsOff()
    method.SetInitialTransform(transform)
    method.Execute(fixed, moving)
    rotation = np.reshape(transform.GetMatrix(), (3, 3))
    return TO_LPS @ nib.affines.from_matvec(rotation, transform.TransformPoint((0, 0, 0))) @ TO_LPS


def random_move(random: np.random.Generator) -> np.ndarray:
    """Return a rigid matrix of the planted size, with a random axis and direction."""
    axis, direction = (vector / np.linalg.norm(vector) for vector in random.standard_normal((2, 3)))
    rotation = Rotation.from_rotvec(np.radians(TURN_DEGREES) * axis).as_matrix()
    return nib.affines.from_matvec(rotation, SHIFT_MM * direction)


def simulate_animal(
    simulator: MouseSimulator, random: np.random.Generator, coil_gradient: float, folder: Path
) -> Animal:
    """Write a head's MRI into `folder`, with a blurred, noisy and moved PET of it."""
    head = simulator.head(gradient=coil_gradient)
    grid = open_image(head.image).grid
    tissues = head.tissues
    uptake = tissues["grey"] + WHITE_UPTAKE * tissues["white"] + SOFT_UPTAKE * tissues["soft"]
    pet = resample(blur_to(Volume(uptake, grid), PET_RESOLUTION_MM), grid.with_voxel_size(PET_VOXEL_MM))
    move = random_move(random)
    noisy = pet.data + PET_NOISE * random.standard_normal(pet.grid.shape, np.float32)
    nib.save(head.image, folder / "mri.nii")
    nib.save(nib.Nifti1Image(noisy, move @ pet.grid.affine), folder / "pet.nii")
    grey_points = grid.positions()[:, tissues["grey"] > 0.5].T
    return Animal(folder / "mri.nii", folder / "pet.nii", move, grey_points)


def try_tool(register: Callable[[Path, Path], np.ndarray], animal: Animal) -> Trial:
    """Time one registration, and score it by the mean millimetres by which it misplaces grey matter."""
    cost, matrix = timed(register, animal.mri, animal.pet)
    errors = np.linalg.norm(transform_points(matrix - animal.true_move, animal.grey_points), axis=1)
    return Trial(cost, errors.mean())


def coregistration(bench: Bench) -> Iterator[Row]:
    """Coregister each simulated animal with both tools, and average all but the first."""
    folder = bench.folder()
    simulator = MouseSimulator(seed=0)
    random = np.random.default_rng(0)
    trials = []
    peer_trials = []
    for coil_gradient in COIL_GRADIENTS:
        animal = simulate_animal(simulator, random, coil_gradient, folder)
        trials.append(try_tool(register_by_rodentspm, animal))
        peer_trials.append(try_tool(register_by_peer, animal))
    cost, error = average_trials(trials[1:])
    peer_cost, peer_error = average_trials(peer_trials[1:])
    yield Row(
        "simulated PET onto MRI",
        cost,
        f"{error:.3f} mm off",
        "SimpleITK",
        peer_cost,
        f"{peer_error:.3f} mm off",
    )
