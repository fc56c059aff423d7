"""The smaller brain of Schubert et al. 2016, simulated: 446 sections and photographs of 588 x 723 pixels."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import SimpleITK as sitk
import tifffile
from bench import MOUSE, Bench, Row, timed

import rodentspm
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.registration.quality import overlap
from rodentspm.simulation.blocks import BlockSimulator
from rodentspm.spaces.atlas import chosen_regions, labels_at
from rodentspm.spaces.template_set import load_template_set

SECTIONS = 446  # as in the paper
PICTURE_SHAPE = (723, 588)  # pixels, as in the paper
FRONT_MM = 5.2  # the first cut, in front of bregma
SPACING_MM = 0.029  # between cuts, so that the series spans a mouse's brain
SECTION_PIXEL_MM = 0.019  # so that a mouse's section fits the picture
PHOTO_PIXEL_MM = 0.027  # a photograph of the block shows a wider view
SCORING_STRIDE = 4  # labels are compared at every fourth pixel, to save memory


def make_peer_method() -> sitk.ImageRegistrationMethod:
    """Set up Mattes's mutual information on three levels, with 5% of the voxels."""
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(50)
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(0.05, seed=1)
    method.SetInterpolator(sitk.sitkLinear)
    method.SetShrinkFactorsPerLevel([4, 2, 1])
    method.SetSmoothingSigmasPerLevel([0.2, 0.1, 0])
    return method


def register_by_peer(fixed_path: Path, moving_path: Path) -> sitk.Transform:
    """Fit an affine and then cubic B-splines of 8 cells a side with SimpleITK, and return both as one."""
    fixed = sitk.ReadImage(fixed_path, sitk.sitkFloat32)
    moving = sitk.ReadImage(moving_path, sitk.sitkFloat32)

    affine = sitk.AffineTransform(3)
    method = make_peer_method()
    method.SetOptimizerAsRegularStepGradientDescent(0.2, 1e-3, 100)
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetInitialTransform(affine)
    method.Execute(fixed, moving)

    splines = sitk.BSplineTransformInitializer(fixed, [8] * 3)
    method = make_peer_method()
    method.SetOptimizerAsLBFGSB(numberOfIterations=30)
    method.SetMovingInitialTransform(affine)
    method.SetInitialTransform(splines)
    method.Execute(fixed, moving)
    return sitk.CompositeTransform([affine, splines])


def simulate_series(folder: Path, atlas: rodentspm.Atlas) -> dict[str, np.ndarray]:
    """Write the photographs and the sections, and return each section's true labels by its name."""
    simulator = BlockSimulator(0)
    photo_view = np.multiply(PICTURE_SHAPE, PHOTO_PIXEL_MM)
    simulator.write(
        folder / "blockface", "photo", range(SECTIONS), FRONT_MM, SPACING_MM, PHOTO_PIXEL_MM, view=photo_view
    )
    section_view = np.multiply(PICTURE_SHAPE, SECTION_PIXEL_MM)
    true_labels = {}
    for number in range(SECTIONS):  # one at a time, since each cut's true positions are large
        only_this = range(number, number + 1)
        cuts = simulator.write(
            folder, "receptor", only_this, FRONT_MM, SPACING_MM, SECTION_PIXEL_MM, view=section_view
        )
        for name, cut in cuts.items():
            true_labels[name] = labels_at(atlas, cut.atlas)[0, ::SCORING_STRIDE, ::SCORING_STRIDE].copy()
    return true_labels


def read_labels(path: Path, true_labels: np.ndarray) -> np.ndarray:
    """Read the labels that rodentspm gave a section. A section that it left out has none."""
    if not path.exists():
        return np.zeros_like(true_labels)
    return tifffile.imread(path)[::SCORING_STRIDE, ::SCORING_STRIDE]


def time_whole_command(bench: Bench, folder: Path) -> Row:
    """Reconstruct and label the simulated series into `folder`/out, and score the labels."""
    atlas = rodentspm.load_atlas()
    true_by_name = simulate_series(folder, atlas)
    sizes = [
        "--pixel-size",
        SECTION_PIXEL_MM,
        "--blockface-pixel-size",
        PHOTO_PIXEL_MM,
        "--spacing",
        SPACING_MM,
    ]
    options = ["--kind", "receptor", "--unwarp", "--atlas", atlas.name, *MOUSE]
    cost = bench.run_rodentspm("sections", folder, *sizes, *options, "--out", folder / "out")

    labels = np.array(
        [read_labels(folder / f"out/labels/{name}.tif", true) for name, true in true_by_name.items()]
    )
    true_labels = np.array(list(true_by_name.values()))
    (hippocampus_ids,) = chosen_regions(atlas, ["HIP"]).values()
    brain_dice = overlap(labels > 0, true_labels > 0)[0]
    hippocampus_dice = overlap(np.isin(labels, hippocampus_ids), np.isin(true_labels, hippocampus_ids))[0]
    return Row(
        f"{SECTIONS} simulated receptor sections on photographs, into the atlas",
        cost,
        f"Dice {brain_dice:.3f}, hippocampus {hippocampus_dice:.3f}",
    )


def time_atlas_step(folder: Path) -> Row:
    """Register the blockface brain to the template, at the template's resolution, by both tools."""
    template = load_template_set("mouse")
    photos = open_image(folder / "out/blockface.nii").volume()
    mask = open_image(folder / "out/blockface_mask.nii").volume()
    brain = resample(Volume(np.nan_to_num(photos.data) * mask.data, mask.grid), template.image.grid)
    brain_path = folder / "brain.nii"
    template_path = folder / "template.nii"
    make_image(brain.data, brain.grid).to_filename(brain_path)
    make_image(template.image.data, template.image.grid).to_filename(template_path)

    rodentspm.register(brain_path, species="mouse", affine_only=True)  # to warm up
    cost, deformation = timed(lambda: rodentspm.register(brain_path, species="mouse"))
    peer_cost, transform = timed(register_by_peer, template_path, brain_path)
    warped = deformation.resample(brain_path).get_fdata()
    peer_warped = sitk.GetArrayFromImage(sitk.Resample(sitk.ReadImage(brain_path), transform)).T

    half_brightness = 0.5 * np.median(brain.data[brain.data > 0])
    dice = overlap(warped > half_brightness, template.mask.data)[0]
    peer_dice = overlap(peer_warped > half_brightness, template.mask.data)[0]
    return Row(
        "their atlas step alone",
        cost,
        f"Dice {dice:.3f}",
        "SimpleITK B-spline",
        peer_cost,
        f"Dice {peer_dice:.3f}",
    )


def blockface(bench: Bench) -> Iterator[Row]:
    """Time the whole command, and then its atlas step beside SimpleITK."""
    folder = bench.folder()
    yield time_whole_command(bench, folder)
    yield time_atlas_step(folder)
