"""Large work: a scan of 50 million voxels, and ten times the animals."""

from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
from bench import COMPARE_GROUPS, MOUSE, Bench, Row, Trial, alternate_group
from processes import Cost

from rodentspm import Deformation
from rodentspm.images.grid import Grid
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.registration.deformation import field_of
from rodentspm.simulation.mice import MouseSimulator
from rodentspm.spaces.template_set import load_template_set

EX_VIVO_VOXELS = 50.5e6  # a little over 50 million, since the grid's sides are rounded
COHORT_VOXEL_MM = 0.3  # coarse, so that hundreds of mice are affordable
SMALL_STUDY = 30  # mice
LARGE_STUDY = 300  # ten times as many
SMALL_TEMPLATE = 8  # mice
LARGE_TEMPLATE = 80  # ten times as many


def mean_error(y_file: Path, truth: np.ndarray, scan_grid: Grid) -> float:
    """Return the mean millimetres by which a deformation misplaces the template's brain voxels.

    `truth` (3, X, Y, Z) has the true place in the template of each voxel of `scan_grid`.
    """
    field = field_of(Deformation.load(y_file))
    true_places = [
        sample_at(Volume(np.asarray(axis, np.float32), scan_grid), field.positions) for axis in truth
    ]
    errors = np.linalg.norm(np.array(true_places) - field.grid.positions(), axis=0)
    return float(errors[load_template_set("mouse").mask_on(field.grid)].mean())


def ex_vivo(bench: Bench) -> Iterator[Row]:
    """Normalise an extracted brain and a whole head, each resampled to the size of an ex vivo scan."""
    simulator = MouseSimulator(seed=0)
    for kind, scan in {"brain": simulator.scan(), "head": simulator.head()}.items():
        out = bench.folder()
        coarse = open_image(scan.image).volume()
        fine_voxel_size = coarse.grid.spacing * np.cbrt(coarse.data.size / EX_VIVO_VOXELS)
        fine = resample(coarse, coarse.grid.with_voxel_size(fine_voxel_size))
        nib.save(make_image(fine.data, fine.grid), out / "scan.nii")
        cost = bench.run_rodentspm("normalise", out / "scan.nii", *MOUSE, "--out", out)
        error = mean_error(out / "y_scan.nii", scan.truth, coarse.grid)
        task = f"normalise a simulated {kind} of {fine.data.size / 1e6:.0f} million voxels"
        yield Row(task, cost, f"{error:.3f} mm off")


def time_analysis(bench: Bench, scans: list[Path]) -> Trial:
    """Analyse scans that share a folder. The score is the report's size in kilobytes for each mouse."""
    table = scans[0].with_name("table.csv")
    lines = [f"{scan.name},{alternate_group(number)}\n" for number, scan in enumerate(scans)]
    table.write_text("image,group\n" + "".join(lines))
    out = bench.folder()
    options = [*COMPARE_GROUPS, *MOUSE, "--voxel-size", COHORT_VOXEL_MM]
    cost = bench.run_rodentspm("analyse", table, *options, "--out", out)
    return Trial(cost, (out / "report.html").stat().st_size / 1e3 / len(scans))


def time_template(bench: Bench, scans: list[Path]) -> Cost:
    """Build a template with no tissue maps."""
    return bench.run_rodentspm("template", *scans, *MOUSE, "--no-tissues", "--out", bench.folder())


def animals(bench: Bench) -> Iterator[Row]:
    """Time an analysis and a template, each beside itself on a tenth of the animals."""
    simulator = MouseSimulator(seed=0, voxel_size=COHORT_VOXEL_MM)
    folder = bench.folder()
    scans = [folder / f"m{number}.nii.gz" for number in range(LARGE_STUDY)]
    for path in scans:
        nib.save(simulator.scan().image, path)

    small = time_analysis(bench, scans[:SMALL_STUDY])
    large = time_analysis(bench, scans)
    yield Row(
        f"analyse, {LARGE_STUDY} simulated mice at {COHORT_VOXEL_MM} mm",
        large.cost,
        f"report: {large.score:.0f} kB a mouse",
        f"itself, on {SMALL_STUDY}",
        small.cost,
        f"report: {small.score:.0f} kB a mouse",
    )

    small_cost = time_template(bench, scans[:SMALL_TEMPLATE])
    large_cost = time_template(bench, scans[:LARGE_TEMPLATE])
    yield Row(
        f"a template of {LARGE_TEMPLATE} of them", large_cost, "", f"itself, of {SMALL_TEMPLATE}", small_cost
    )
