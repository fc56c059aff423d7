"""Stacking beside pystackreg on the same simulated sections; and the whole command on 150 sections at 10 um.

pystackreg aligns each section rigidly to the one before. Both start from the files; rodentspm also cleans
them and removes the drift. The error is each pixel's distance from its true place, after the best affine of
the whole.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from bench import MOUSE, Bench, Row, timed
from PIL import Image
from pystackreg import StackReg

from rodentspm.registration.brain_registration import prepare_template
from rodentspm.sections.alignment.drift import straighten
from rodentspm.sections.alignment.stacking import stack_sections
from rodentspm.sections.pictures.files import list_pictures
from rodentspm.sections.series import read_series
from rodentspm.simulation.films import FilmSimulator, SimulatedSection
from rodentspm.spaces.template_set import load_template_set

# The series that both tools stack. Positions are in front of bregma.
PIXEL_MM = 0.04  # of the simulated pictures
SPACING_MM = 0.15  # between sections
POSITIONS_MM = 3.5 - SPACING_MM * np.arange(72)
# The fine series, on which the whole command is timed.
ENLARGEMENT = 4  # of the simulated pictures, to pixels of 10 um
FINE_SPACING_MM = 0.047  # between sections
FINE_POSITIONS_MM = 2.5 - FINE_SPACING_MM * np.arange(150)

CLEAR_FILM = 235.0  # the grey level of unexposed film, which becomes 0 for the peer
TISSUE_ACTIVITY = 100  # a pixel with more activity is scored as tissue
SCORING_STRIDE = 50  # of the tissue's pixels, which is plenty for one affine

TEMPLATE = prepare_template(load_template_set("mouse"))


def stack_by_rodentspm(folder: Path) -> list[np.ndarray]:
    """Return for each picture the matrix (2, 3) from its pixels to millimetres in the stack."""
    series = read_series(list_pictures(folder), {}, PIXEL_MM, TEMPLATE.size, "simulated")
    stacked = stack_sections(series.sections)
    poses = straighten(series.sections, stacked, TEMPLATE, series.pixel, SPACING_MM).poses
    return [
        series.pixel * np.linalg.inv(section.to_picture @ pose.matrix())[:2]
        for section, pose in zip(series.sections, poses, strict=True)
    ]


def stack_by_peer(folder: Path) -> list[np.ndarray]:
    """Return the same matrices as `stack_by_rodentspm` does, as pystackreg finds them."""
    stack = np.array([CLEAR_FILM - picture.read()[0] for picture in list_pictures(folder)])
    matrices = StackReg(StackReg.RIGID_BODY).register_stack(stack)
    return [PIXEL_MM * np.linalg.inv(matrix)[:2] for matrix in matrices]


def stacking_error(matrices: list[np.ndarray], simulated: list[SimulatedSection]) -> float:
    """Return the tissue's RMS distance in mm from its true place, after the stack's best affine."""
    placed_by_section = []
    true_by_section = []
    for number, (matrix, section) in enumerate(zip(matrices, simulated, strict=True)):
        tissue_xy = np.argwhere(section.activity > TISSUE_ACTIVITY)[::SCORING_STRIDE, ::-1]
        ones = np.ones(len(tissue_xy))
        pixels = np.c_[tissue_xy, ones]
        placed_by_section.append(pixels @ matrix.T)
        true_by_section.append(np.c_[pixels @ section.matrix.T, number * ones, ones])
    placed = np.concatenate(placed_by_section)
    true_places = np.concatenate(true_by_section)
    best_affine = np.linalg.lstsq(true_places, placed)[0]
    residuals = placed - true_places @ best_affine
    return float(np.sqrt(np.square(residuals).sum(axis=1).mean()))


def time_stacking(bench: Bench, simulator: FilmSimulator) -> Row:
    """Stack one series with both tools, after a run of rodentspm to warm up."""
    folder = bench.folder()
    simulated = simulator.sections(POSITIONS_MM)
    for number, section in enumerate(simulated):
        Image.fromarray(simulator.expose(section.activity)).save(folder / f"s{number}.tif")
    stack_by_rodentspm(folder)
    cost, matrices = timed(stack_by_rodentspm, folder)
    peer_cost, peer_matrices = timed(stack_by_peer, folder)
    return Row(
        f"stack {len(POSITIONS_MM)} simulated sections",
        cost,
        f"{stacking_error(matrices, simulated):.3f} mm off",
        "pystackreg",
        peer_cost,
        f"{stacking_error(peer_matrices, simulated):.3f} mm off",
    )


def time_whole_command(bench: Bench, simulator: FilmSimulator) -> Row:
    """Reconstruct the fine series from the command line."""
    folder = bench.folder()
    pictures = folder / "fine"
    pictures.mkdir()
    for number, section in enumerate(simulator.sections(FINE_POSITIONS_MM)):
        picture = Image.fromarray(simulator.expose(section.activity))
        enlarged = picture.resize((ENLARGEMENT * picture.width, ENLARGEMENT * picture.height))
        enlarged.save(pictures / f"s{number}.tif")
    sizes = ["--pixel-size", PIXEL_MM / ENLARGEMENT, "--spacing", FINE_SPACING_MM]
    cost = bench.run_rodentspm("sections", pictures, *sizes, *MOUSE, "--out", folder / "out")
    return Row(f"{len(FINE_POSITIONS_MM)} simulated sections at 10 um", cost)


def sections(bench: Bench) -> Iterator[Row]:
    """Time the stacking beside pystackreg, and then the whole command."""
    simulator = FilmSimulator(0, PIXEL_MM)
    yield time_stacking(bench, simulator)
    yield time_whole_command(bench, simulator)
