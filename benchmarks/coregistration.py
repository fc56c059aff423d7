"""Rigid coregistration of simulated PET to MRI, beside SimpleITK's mutual information: time and error.

Both run in this process, from the files to the matrix, after one run to warm up. SimpleITK has the
settings of its own tutorials, with enough iterations to converge.
"""

from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
import SimpleITK as sitk
from bench import Bench, Row, timed
from processes import Cost
from scipy.spatial.transform import Rotation

from rodentspm.images.grid import transform_points
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import blur_to, resample
from rodentspm.images.volume import Volume
from rodentspm.simulation.mice import MouseSimulator
from rodentspm.spatial.coregister import find_move

TO_LPS = np.diag([-1.0, -1, 1, 1])


def ours(mri: Path, pet: Path) -> np.ndarray:
    return np.linalg.inv(find_move(open_image(pet), open_image(mri)))


def peer(mri: Path, pet: Path) -> np.ndarray:
    fixed, moving = (sitk.ReadImage(path, sitk.sitkFloat32) for path in (mri, pet))
    found, method = sitk.Euler3DTransform(), sitk.ImageRegistrationMethod()
    found.SetCenter(fixed.TransformContinuousIndexToPhysicalPoint([size / 2 for size in fixed.GetSize()]))
    method.SetMetricAsMattesMutualInformation(50)
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(0.1, seed=1)
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(0.5, 1e-3, 200)
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetShrinkFactorsPerLevel([4, 2, 1])
    method.SetSmoothingSigmasPerLevel([2, 1, 0])
    method.SmoothingSigmasAreSpecifiedInPhysicalUnitsOff()
    method.SetInitialTransform(found)
    method.Execute(fixed, moving)
    return (
        TO_LPS
        @ nib.affines.from_matvec(np.reshape(found.GetMatrix(), (3, 3)), found.TransformPoint((0, 0, 0)))
        @ TO_LPS
    )


def coregistration(bench: Bench) -> Iterator[Row]:
    work = bench.folder()
    simulator, random, results = MouseSimulator(seed=0), np.random.default_rng(0), {ours: [], peer: []}
    for number in range(5):
        head = simulator.head(gradient=(1, 3)[number % 2])
        grid, shares = open_image(head.image).grid, head.tissues
        uptake = blur_to(Volume(shares["grey"] + 0.4 * shares["white"] + 0.2 * shares["soft"], grid), 0.9)
        coarse = resample(uptake, grid.with_voxel_size(0.4))
        axis, shift = (vector / np.linalg.norm(vector) for vector in random.standard_normal((2, 3)))
        move = nib.affines.from_matvec(Rotation.from_rotvec(np.radians(10) * axis).as_matrix(), 1.5 * shift)
        noisy = coarse.data + 0.05 * random.standard_normal(coarse.grid.shape, np.float32)
        nib.save(head.image, work / "mri.nii")
        nib.save(nib.Nifti1Image(noisy, move @ coarse.grid.affine), work / "pet.nii")
        brain = grid.positions()[:, shares["grey"] > 0.5].T
        for tool, rows in results.items():
            cost, matrix = timed(tool, work / "mri.nii", work / "pet.nii")
            rows.append((cost.seconds, np.linalg.norm(transform_points(matrix - move, brain), axis=1).mean()))
    a, b = (np.mean(rows[1:], axis=0) for rows in results.values())
    yield Row(
        "simulated PET onto MRI",
        Cost(a[0], None),
        f"{a[1]:.3f} mm off",
        "SimpleITK",
        Cost(b[0], None),
        f"{b[1]:.3f} mm off",
    )
