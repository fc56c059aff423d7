"""Stacking beside pystackreg on the same simulated sections; and the whole command on 150 sections at 10 um.

pystackreg aligns each section rigidly to the one before. Both start from the files; ours also cleans
them and removes the drift. The error is each pixel's distance from its true place, after the best affine of
the whole.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from bench import Bench, Row, timed
from PIL import Image
from pystackreg import StackReg

from rodentspm.registration.brain_registration import prepare_template
from rodentspm.sections.alignment.drift import straighten
from rodentspm.sections.alignment.stacking import stack_sections
from rodentspm.sections.pictures.files import list_pictures
from rodentspm.sections.series import read_series
from rodentspm.simulation.films import FilmSimulator, SimulatedSection
from rodentspm.spaces.template_set import load_template_set

PIXEL, SPACING = 0.04, 0.15
FIXED = prepare_template(load_template_set("mouse"))


def ours(folder: Path) -> list[np.ndarray]:
    series = read_series(list_pictures(folder), {}, PIXEL, FIXED.size, "simulated")
    poses = straighten(series.sections, stack_sections(series.sections), FIXED, series.pixel, SPACING).poses
    return [
        series.pixel * np.linalg.inv(one.to_picture @ pose.matrix())[:2]
        for one, pose in zip(series.sections, poses, strict=True)
    ]


def peer(folder: Path) -> list[np.ndarray]:
    stack = np.array([235.0 - picture.read()[0] for picture in list_pictures(folder)])
    return [
        PIXEL * np.linalg.inv(matrix)[:2] for matrix in StackReg(StackReg.RIGID_BODY).register_stack(stack)
    ]


def error(matrices: list[np.ndarray], sections: list[SimulatedSection]) -> float:
    found, truth = [], []
    for number, (matrix, section) in enumerate(zip(matrices, sections, strict=True)):
        pixels = np.c_[(points := np.argwhere(section.activity > 100)[::50, ::-1]), np.ones(len(points))]
        found.append(pixels @ matrix.T)
        truth.append(np.c_[pixels @ section.matrix.T, pixels[:, 2:] * (number, 1)])
    found, truth = np.concatenate(found), np.concatenate(truth)
    return float(np.sqrt(np.square(found - truth @ np.linalg.lstsq(truth, found)[0]).sum(axis=1).mean()))


def sections(bench: Bench) -> Iterator[Row]:
    work = bench.folder()
    simulator = FilmSimulator(0, PIXEL)
    made = simulator.sections(3.5 - SPACING * np.arange(72))
    for number, section in enumerate(made):
        Image.fromarray(simulator.expose(section.activity)).save(work / f"s{number}.tif")
    ours(work)
    (own, a), (theirs, b) = (timed(tool, work) for tool in (ours, peer))
    yield Row(
        "stack 72 simulated sections",
        own,
        f"{error(a, made):.3f} mm off",
        "pystackreg",
        theirs,
        f"{error(b, made):.3f} mm off",
    )

    (fine := work / "fine").mkdir()
    for number, section in enumerate(simulator.sections(2.5 - 0.047 * np.arange(150))):
        picture = Image.fromarray(simulator.expose(section.activity))
        picture.resize((4 * picture.width, 4 * picture.height)).save(fine / f"s{number}.tif")
    cost = bench.ours(
        "sections",
        fine,
        "--pixel-size",
        0.01,
        "--spacing",
        0.047,
        "--species",
        "mouse",
        "--out",
        work / "out",
    )
    yield Row("150 simulated sections at 10 um", cost)
