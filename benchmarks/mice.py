"""Labelled mice, beside ANTs. Each tool runs as a whole process."""

from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
from bench import Bench, Row
from processes import Cost

from rodentspm import Deformation


def mean_dice(target: Path, found: np.ndarray) -> float:
    a, b = np.rint(nib.load(target).get_fdata()), np.rint(found)
    return np.mean(
        [2 * np.sum(b[a == n] == n) / (np.sum(a == n) + np.sum(b == n)) for n in np.unique(a[a > 0])]
    )


def pair(bench: Bench) -> Iterator[Row]:
    pairs, ours, theirs = list(zip(bench.mice[::2], bench.mice[1::2], strict=False)), [], []
    # The first goes twice, so that compiling is done and both tools' files are in the disk cache.
    for (fixed, fixed_labels), (moving, moving_labels) in [pairs[0], *pairs]:
        out = bench.folder()
        cost = bench.ours("normalise", moving, "--template", fixed, "--out", out)
        warped = Deformation.load(next(out.glob("y_*.nii"))).resample_labels(moving_labels)
        ours.append([*cost, mean_dice(fixed_labels, warped.get_fdata())])
        cost = bench.ants("syn", fixed, moving, out)
        bench.ants("syn", fixed, moving, out, fixed_labels, moving_labels)
        theirs.append([*cost, mean_dice(fixed_labels, nib.load(out / "labels.nii").get_fdata())])
    a, b = np.mean(ours[1:], axis=0), np.mean(theirs[1:], axis=0)
    yield Row(
        f"one {bench.source} mouse onto another",
        Cost(*a[:2]),
        f"Dice {a[2]:.3f}",
        "ANTs SyN",
        Cost(*b[:2]),
        f"Dice {b[2]:.3f}",
    )


def analyse(bench: Bench) -> Iterator[Row]:
    out, scans = bench.folder(), [scan for scan, _ in bench.mice]
    (out / "table.tsv").write_text(
        "image\tgroup\n" + "".join(f"{scan}\t{'AB'[n % 2]}\n" for n, scan in enumerate(scans)),
        encoding="utf-8",
    )
    _, ours = (
        bench.ours(
            "analyse",
            out / "table.tsv",
            "--compare",
            "group",
            "A",
            "B",
            "--species",
            "mouse",
            "--out",
            bench.folder(),
        )
        for _ in range(2)
    )
    yield Row(
        f"analyse, {len(scans)} {bench.source} mice",
        ours,
        "",
        "ANTs SyN, one pair",
        bench.ants("syn", *scans[:2], out),
    )


def segment(bench: Bench) -> Iterator[Row]:
    from rodentspm.spaces.library import installed

    scan = bench.mice[0][0]
    _, ours = (bench.ours("segment", scan, "--species", "mouse", "--out", bench.folder()) for _ in range(2))
    yield Row(
        f"segment one {bench.source} mouse",
        ours,
        "",
        "ANTs N4, SyN, Atropos",
        bench.ants("segment", scan, installed("templates")["mouse"], bench.folder()),
    )


def template(bench: Bench) -> Iterator[Row]:
    scans = [scan for scan, _ in bench.mice]
    quick, whole = (
        bench.ours("template", *scans, "--species", "mouse", "--out", bench.folder(), *more)
        for more in (["--no-tissues"], [])
    )
    theirs = bench.ants("template", bench.folder() / "ants.nii", *scans)
    yield Row(f"a template of {len(scans)} {bench.source} mice", quick, "", "ants.build_template", theirs)
    yield Row("the same, with its tissue maps", whole, "", "the same, with none", theirs)


def label(bench: Bench) -> Iterator[Row]:
    *known, (scan, true) = bench.mice
    labels = [word for _, path in known for word in ("--labels", path)]
    bench.ours(
        "atlas",
        "build",
        *(path for path, _ in known),
        *labels,
        "--species",
        "mouse",
        "--name",
        "bench",
        "--overwrite",
    )
    for out in (bench.folder(), bench.folder()):
        ours = bench.ours("label", scan, "--atlas", "bench", "--out", out)
    theirs = bench.ants("label", scan, out / "ants.nii", *(path for one in known for path in one))
    a, b = (
        f"Dice {mean_dice(true, nib.load(path).get_fdata()):.3f}"
        for path in (next(out.glob("labels_*.nii")), out / "ants.nii")
    )
    yield Row(
        f"label one {bench.source} mouse from {len(known)}", ours, a, "ANTs SyN, then a majority", theirs, b
    )
