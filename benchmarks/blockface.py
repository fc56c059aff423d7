"""The smaller brain of Schubert et al. 2016, simulated: 446 sections and photographs of 588 x 723 pixels."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import SimpleITK as sitk
import tifffile
from bench import Bench, Row, timed

import rodentspm
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.registration.quality import overlap
from rodentspm.simulation.blocks import BlockSimulator
from rodentspm.spaces.atlas import chosen_regions, labels_at
from rodentspm.spaces.template_set import load_template_set

COUNT, SHAPE, FRONT, SPACING, PIXEL, PHOTO_PIXEL = 446, (723, 588), 5.2, 0.029, 0.019, 0.027


def bspline(fixed: Path, moving: Path) -> sitk.Transform:
    """An affine, then cubic B-splines of 8 cells a side, by Mattes's mutual information on three levels."""
    images = [sitk.ReadImage(path, sitk.sitkFloat32) for path in (fixed, moving)]
    affine, splines = sitk.AffineTransform(3), sitk.BSplineTransformInitializer(images[0], [8] * 3)
    for transform in (affine, splines):
        method = sitk.ImageRegistrationMethod()
        method.SetMetricAsMattesMutualInformation(50)
        method.SetMetricSamplingStrategy(method.RANDOM)
        method.SetMetricSamplingPercentage(0.05, seed=1)
        method.SetInterpolator(sitk.sitkLinear)
        method.SetShrinkFactorsPerLevel([4, 2, 1])
        method.SetSmoothingSigmasPerLevel([0.2, 0.1, 0])
        if transform is affine:
            method.SetOptimizerAsRegularStepGradientDescent(0.2, 1e-3, 100)
            method.SetOptimizerScalesFromPhysicalShift()
        else:
            method.SetOptimizerAsLBFGSB(numberOfIterations=30)
            method.SetMovingInitialTransform(affine)
        method.SetInitialTransform(transform)
        method.Execute(*images)
    return sitk.CompositeTransform([affine, splines])


def blockface(bench: Bench) -> Iterator[Row]:
    simulator, folder, atlas = BlockSimulator(0), bench.folder(), rodentspm.load_atlas()
    simulator.write(
        folder / "blockface",
        "photo",
        range(COUNT),
        FRONT,
        SPACING,
        PHOTO_PIXEL,
        view=np.multiply(SHAPE, PHOTO_PIXEL),
    )
    true = {}
    for number in range(COUNT):
        cuts = simulator.write(
            folder,
            "receptor",
            range(number, number + 1),
            FRONT,
            SPACING,
            PIXEL,
            view=np.multiply(SHAPE, PIXEL),
        )
        true |= {name: labels_at(atlas, cut.atlas)[0, ::4, ::4].copy() for name, cut in cuts.items()}
    sizes = ["--pixel-size", PIXEL, "--blockface-pixel-size", PHOTO_PIXEL, "--spacing", SPACING]
    cost = bench.ours(
        "sections",
        folder,
        *sizes,
        "--kind",
        "receptor",
        "--unwarp",
        "--atlas",
        atlas.name,
        "--species",
        "mouse",
        "--out",
        folder / "out",
    )
    paths = {name: folder / f"out/labels/{name}.tif" for name in true}
    found = np.array(
        [
            tifffile.imread(paths[name])[::4, ::4] if paths[name].exists() else 0 * own
            for name, own in true.items()
        ]
    )
    wanted, (hippocampus,) = np.array(list(true.values())), chosen_regions(atlas, ["HIP"]).values()
    brain, own = (
        overlap(choose(found), choose(wanted))[0]
        for choose in (lambda ids: ids > 0, lambda ids: np.isin(ids, hippocampus))
    )
    yield Row(
        f"{COUNT} simulated receptor sections on photographs, into the atlas",
        cost,
        f"Dice {brain:.3f}, hippocampus {own:.3f}",
    )

    # The atlas step alone, for both on the same blockface brain at the template's resolution.
    template = load_template_set("mouse")
    photos, mask = (
        open_image(folder / f"out/{name}.nii").volume() for name in ("blockface", "blockface_mask")
    )
    small = resample(Volume(np.nan_to_num(photos.data) * mask.data, mask.grid), template.image.grid)
    for name, volume in {"brain": small, "template": template.image}.items():
        make_image(volume.data, volume.grid).to_filename(folder / f"{name}.nii")
    rodentspm.register(folder / "brain.nii", species="mouse", affine_only=True)
    ours, deformation = timed(lambda: rodentspm.register(folder / "brain.nii", species="mouse"))
    theirs, transform = timed(bspline, folder / "template.nii", folder / "brain.nii")
    warped = (
        deformation.resample(folder / "brain.nii").get_fdata(),
        sitk.GetArrayFromImage(sitk.Resample(sitk.ReadImage(folder / "brain.nii"), transform)).T,
    )
    a, b = (
        f"Dice {overlap(one > 0.5 * np.median(small.data[small.data > 0]), template.mask.data)[0]:.3f}"
        for one in warped
    )
    yield Row("their atlas step alone", ours, a, "SimpleITK B-spline", theirs, b)
