"""The benchmarks on labelled mice, beside ANTs. Each tool runs as a whole process.

Where rodentspm runs twice, the first run compiles its kernels and fills the disk cache. The second counts.
"""

from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
from bench import COMPARE_GROUPS, MOUSE, Bench, Mouse, Row, Trial, alternate_group, average_trials
from processes import Cost

from rodentspm import Deformation
from rodentspm.spaces.library import installed


def mean_dice(true_path: Path, estimate: nib.Nifti1Image) -> float:
    """Return the Dice overlap of an image of labels with the true labels, averaged over the true labels."""
    true_labels = np.rint(nib.load(true_path).get_fdata())
    labels = np.rint(estimate.get_fdata())
    scores = []
    for number in np.unique(true_labels[true_labels > 0]):
        in_truth = true_labels == number
        in_estimate = labels == number
        scores.append(2 * np.sum(in_truth & in_estimate) / (in_truth.sum() + in_estimate.sum()))
    return float(np.mean(scores))


def run_warmed_up(bench: Bench, out: Path, *arguments: object) -> Cost:
    """Run a command of rodentspm twice, and return the cost of the second run, which writes into `out`."""
    bench.run_rodentspm(*arguments, "--out", bench.folder())
    return bench.run_rodentspm(*arguments, "--out", out)


def register_by_rodentspm(bench: Bench, fixed: Mouse, moving: Mouse, out: Path) -> Trial:
    """Normalise one mouse to another, and score the overlap of their labels."""
    cost = bench.run_rodentspm("normalise", moving.scan, "--template", fixed.scan, "--out", out)
    warped_labels = Deformation.load(next(out.glob("y_*.nii"))).resample_labels(moving.labels)
    return Trial(cost, mean_dice(fixed.labels, warped_labels))


def register_by_ants(bench: Bench, fixed: Mouse, moving: Mouse, out: Path) -> Trial:
    """Register one mouse to another by SyN, and score the overlap of their labels."""
    cost = bench.run_ants("syn", fixed.scan, moving.scan, out)
    bench.run_ants("syn", fixed.scan, moving.scan, out, fixed.labels, moving.labels)
    return Trial(cost, mean_dice(fixed.labels, nib.load(out / "labels.nii")))


def pair(bench: Bench) -> Iterator[Row]:
    """Register the mice in pairs, and average over the pairs."""
    pairs = list(zip(bench.mice[::2], bench.mice[1::2], strict=False))
    trials = []
    peer_trials = []
    # The first goes twice, so that compiling is done and both tools' files are in the disk cache.
    for fixed, moving in [pairs[0], *pairs]:
        out = bench.folder()
        trials.append(register_by_rodentspm(bench, fixed, moving, out))
        peer_trials.append(register_by_ants(bench, fixed, moving, out))
    cost, dice = average_trials(trials[1:])
    peer_cost, peer_dice = average_trials(peer_trials[1:])
    task = f"one {bench.source} mouse onto another"
    yield Row(task, cost, f"Dice {dice:.3f}", "ANTs SyN", peer_cost, f"Dice {peer_dice:.3f}")


def analyse(bench: Bench) -> Iterator[Row]:
    """Time a whole analysis of all the mice, beside one registration by ANTs."""
    folder = bench.folder()
    scans = [mouse.scan for mouse in bench.mice]
    table = folder / "table.tsv"
    lines = [f"{scan}\t{alternate_group(number)}\n" for number, scan in enumerate(scans)]
    table.write_text("image\tgroup\n" + "".join(lines), encoding="utf-8")
    cost = run_warmed_up(bench, bench.folder(), "analyse", table, *COMPARE_GROUPS, *MOUSE)
    peer_cost = bench.run_ants("syn", scans[0], scans[1], folder)
    yield Row(f"analyse, {len(scans)} {bench.source} mice", cost, "", "ANTs SyN, one pair", peer_cost)


def segment(bench: Bench) -> Iterator[Row]:
    """Time the segmentation of the first mouse."""
    scan = bench.mice[0].scan
    cost = run_warmed_up(bench, bench.folder(), "segment", scan, *MOUSE)
    peer_cost = bench.run_ants("segment", scan, installed("templates")["mouse"], bench.folder())
    yield Row(f"segment one {bench.source} mouse", cost, "", "ANTs N4, SyN, Atropos", peer_cost)


def template(bench: Bench) -> Iterator[Row]:
    """Time a template of all the mice, without and with tissue maps."""
    scans = [mouse.scan for mouse in bench.mice]
    image_cost = bench.run_rodentspm("template", *scans, *MOUSE, "--out", bench.folder(), "--no-tissues")
    whole_cost = bench.run_rodentspm("template", *scans, *MOUSE, "--out", bench.folder())
    peer_cost = bench.run_ants("template", bench.folder() / "ants.nii", *scans)
    task = f"a template of {len(scans)} {bench.source} mice"
    yield Row(task, image_cost, "", "ants.build_template", peer_cost)
    yield Row("the same, with its tissue maps", whole_cost, "", "the same, with none", peer_cost)


def label(bench: Bench) -> Iterator[Row]:
    """Label the last mouse from all the others, and score that against its own labels."""
    *atlas_mice, target = bench.mice
    atlas_scans = [mouse.scan for mouse in atlas_mice]
    label_flags = [word for mouse in atlas_mice for word in ("--labels", mouse.labels)]
    bench.run_rodentspm(
        "atlas", "build", *atlas_scans, *label_flags, *MOUSE, "--name", "bench", "--overwrite"
    )

    out = bench.folder()
    cost = run_warmed_up(bench, out, "label", target.scan, "--atlas", "bench")
    scans_and_labels = [path for mouse in atlas_mice for path in mouse]
    peer_cost = bench.run_ants("label", target.scan, out / "ants.nii", *scans_and_labels)
    dice = mean_dice(target.labels, nib.load(next(out.glob("labels_*.nii"))))
    peer_dice = mean_dice(target.labels, nib.load(out / "ants.nii"))
    task = f"label one {bench.source} mouse from {len(atlas_mice)}"
    yield Row(task, cost, f"Dice {dice:.3f}", "ANTs SyN, then a majority", peer_cost, f"Dice {peer_dice:.3f}")
