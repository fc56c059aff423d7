"""A simulated study with a known answer, run through `analyse`."""

from dataclasses import dataclass
from pathlib import Path

from rodentspm.analysis.analyse import analyse
from rodentspm.analysis.results.findings import Analysis
from rodentspm.images.writing import save_image
from rodentspm.reporting.finding import SIGNIFICANT_Q, cluster_rows
from rodentspm.simulation.films import simulate_film_study
from rodentspm.simulation.mice import MouseSimulator
from rodentspm.support.files import PathLike, make_folder, write_text
from rodentspm.support.notices import log, with_progress

_REGION, _REGION_NAME, _SIDE, _EFFECT = "HIP", "Hippocampal region", "left", 0.2
_PER_GROUP, _SEED = 6, 0


@dataclass(frozen=True, eq=False)
class Demo:
    """The analysis, what was planted and what came out in words, and whether the two agree."""

    analysis: Analysis
    planted: str
    found: str
    succeeded: bool


def run_demo(out: PathLike, *, sections: bool = False, overwrite: bool = False) -> Demo:
    """Simulate twelve mice, as scans or as film `sections`, and analyse them into `out`."""
    folder, options = make_folder(Path(out) / "simulated"), {}
    if sections:
        log.info("Simulating films.")
        options = {"sections": {"pixel_size": 0.07, "spacing": 0.3, "left": "left"}}
    table = (
        simulate_film_study(folder, _REGION, _SIDE, _EFFECT, _PER_GROUP)
        if sections
        else simulate_study(folder)
    )
    analysis = analyse(
        table, ("group", "treated", "control"), species="mouse", out=out, overwrite=overwrite, **options
    )
    planted = (
        f"{_EFFECT:.0%} more signal in the {_SIDE} {_REGION_NAME} ({_REGION}) of {_PER_GROUP} treated mice"
    )
    increases = analysis.contrasts[0]
    clusters = cluster_rows(increases.table)
    if clusters.empty:
        return Demo(analysis, planted, "no cluster", succeeded=False)
    top = clusters.loc[clusters.cluster_k.idxmax()]
    parts = increases.regions[increases.regions.cluster == top.cluster]
    inside = parts.region_path.str.split("/").map(lambda path: _REGION in path) & (parts.hemisphere == _SIDE)
    found = (
        f"{top.cluster_k} voxels (FDR q = {top.cluster_q_fdr:.1g}) peaking in the {top.hemisphere} "
        f"{top.region}, {parts.share[inside].sum():.0%} of them in the {_SIDE} {_REGION}"
    )
    at_peak = _REGION in top.region_path.split("/") and top.hemisphere == _SIDE
    return Demo(analysis, planted, found, succeeded=bool(at_peak and top.cluster_q_fdr < SIGNIFICANT_Q))


def simulate_study(folder: Path) -> Path:
    """Write the scans and their subject table, and return the table's path."""
    simulator = MouseSimulator(_SEED)
    gains = {"control": 1.0, "treated": 1 + _EFFECT * simulator.region(_REGION, _SIDE)}
    animals = [(f"{group}{number}.nii.gz", group) for group in gains for number in range(1, _PER_GROUP + 1)]
    for name, group in with_progress(animals, [name for name, _ in animals], "Simulating"):
        save_image(simulator.scan(gains[group]).image, folder / name)
    return write_text(
        folder / "subjects.csv", "".join(f"{a},{b}\n" for a, b in [("image", "group"), *animals])
    )
