"""Large work: a scan of 50 million voxels, and ten times the animals."""

from collections.abc import Iterator

import nibabel as nib
import numpy as np
from bench import Bench, Row

from rodentspm import Deformation
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.registration.deformation import field_of
from rodentspm.simulation.mice import MouseSimulator
from rodentspm.spaces.template_set import load_template_set


def ex_vivo(bench: Bench) -> Iterator[Row]:
    simulator = MouseSimulator(seed=0)
    for kind, scan in {"brain": simulator.scan(), "head": simulator.head()}.items():
        out, coarse = bench.folder(), open_image(scan.image).volume()
        fine = resample(
            coarse, coarse.grid.with_voxel_size(coarse.grid.spacing * np.cbrt(coarse.data.size / 50.5e6))
        )
        nib.save(make_image(fine.data, fine.grid), out / "scan.nii")
        cost = bench.ours("normalise", out / "scan.nii", "--species", "mouse", "--out", out)
        field = field_of(Deformation.load(out / "y_scan.nii"))
        missed = (
            np.array(
                [sample_at(Volume(np.float32(part), coarse.grid), field.positions) for part in scan.truth]
            )
            - field.grid.positions()
        )
        error = np.linalg.norm(missed, axis=0)[load_template_set("mouse").mask_on(field.grid)].mean()
        yield Row(
            f"normalise a simulated {kind} of {fine.data.size / 1e6:.0f} million voxels",
            cost,
            f"{error:.3f} mm off",
        )


def animals(bench: Bench) -> Iterator[Row]:
    simulator, folder, found = MouseSimulator(seed=0, voxel_size=0.3), bench.folder(), []
    scans = [folder / f"m{number}.nii.gz" for number in range(300)]
    for path in scans:
        nib.save(simulator.scan().image, path)
    for count in (30, 300):
        (folder / "table.csv").write_text(
            "image,group\n" + "".join(f"m{n}.nii.gz,{'AB'[n % 2]}\n" for n in range(count))
        )
        out = bench.folder()
        cost = bench.ours(
            "analyse",
            folder / "table.csv",
            "--compare",
            "group",
            "A",
            "B",
            "--species",
            "mouse",
            "--voxel-size",
            0.3,
            "--out",
            out,
        )
        found.append((cost, f"report: {(out / 'report.html').stat().st_size / 1e3 / count:.0f} kB a mouse"))
    yield Row("analyse, 300 simulated mice at 0.3 mm", *found[1], "itself, on 30", *found[0])
    few, many = (
        bench.ours("template", *scans[:count], "--species", "mouse", "--no-tissues", "--out", bench.folder())
        for count in (8, 80)
    )
    yield Row("a template of 80 of them", many, "", "itself, of 8", few)
