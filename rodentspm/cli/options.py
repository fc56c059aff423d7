"""The options and wording that several commands share."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rodentspm.support.errors import InputError

if TYPE_CHECKING:
    from rodentspm.analysis.results.findings import Analysis
    from rodentspm.registration.quality import Quality

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Species = Annotated[str | None, typer.Option(metavar="NAME", help="mouse or rat.")]
Template = Annotated[
    Path | None,
    typer.Option(metavar="IMAGE|SET", help="Register to this image, or to a set from 'rodentspm template'."),
]
AffineOnly = Annotated[bool, typer.Option("--affine-only", help="Register with 12 parameters and no warp.")]
VoxelSize = Annotated[
    float | None, typer.Option(metavar="MM", help="Voxel size of the results. [default: from the scans]")
]
Scale = Annotated[
    float | None,
    typer.Option(metavar="N", help="Header units to a true millimetre, such as 10. [default: detected]"),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace another finished analysis in the folder.")
]
Replace = Annotated[bool, typer.Option("--overwrite", help="Replace the files of another scan of that name.")]
ReplacePath = Annotated[
    list[str] | None,
    typer.Option(
        metavar="OLD=NEW", help="Read paths that start with OLD as starting with NEW. May be repeated."
    ),
]
AtlasOfSpace = Annotated[
    str | None,
    typer.Option("--atlas", metavar="NAME", help="Name by this atlas. Images that name no space lie in its."),
]
AtlasAsSpace = Annotated[
    str | None, typer.Option("--atlas", metavar="NAME", help="Go to this atlas's space.")
]
Age = Annotated[float | None, typer.Option(metavar="DAYS", help="After birth, for pups. [default: adult]")]
Inference = Annotated[
    str | None,
    typer.Option(metavar="rft|permutation|tfce", help="Random fields, permutation, or permutation of TFCE."),
]
Permutations = Annotated[int | None, typer.Option(metavar="N", help="The most relabellings. [default: 5000]")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="For the random relabellings. [default: 0]")]
ClusterMeasure = Annotated[
    str | None, typer.Option(metavar="size|mass", help="What permutation judges clusters by.")
]
Regions = Annotated[
    list[str] | None,
    typer.Option(
        metavar="WHICH", help="divisions, all, a depth, or a region. May be repeated. [default: divisions]"
    ),
]
BothSides = Annotated[bool, typer.Option("--both-sides", help="Join each region's left and right.")]
Magnitude = Annotated[
    float | None, typer.Option(metavar="VALUE", help="Hide values of no greater magnitude.")
]
Only = Annotated[
    list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep only these rows. May be repeated.")
]
Kind = Annotated[
    str | None,
    typer.Option(metavar="stain|receptor|polarised|fibres", help="What the pictures show. [default: stain]"),
]
BlockfacePixelSize = Annotated[
    float | None, typer.Option(metavar="MM", help="Of the photographs. [default: the sections']")
]
Curve = Annotated[
    str | None, typer.Option(metavar="cubic|line", help="Through the standards. [default: cubic]")
]
Film = Annotated[
    str | None, typer.Option(metavar="rows|columns", help="The pictures are whole films, in this order.")
]
Left = Annotated[
    str | None,
    typer.Option(metavar="left|right", help="Where in a picture the animal's left is, dorsal side up."),
]
Direction = Annotated[
    str | None, typer.Option(metavar="front-to-back|back-to-front", help="Of the series. [default: found]")
]
EvenExposure = Annotated[
    bool, typer.Option("--even-exposure", help="Bring each section to its neighbours' level.")
]
Unwarp = Annotated[bool, typer.Option("--unwarp", help="Correct each section's own distortion.")]


def _use_workers(context: typer.Context, option: typer.CallbackParam, value: Any) -> Any:
    if value is not None:
        from rodentspm.support.workers import workers

        context.with_resource(workers(**{str(option.name): value}))
    return value


# A command that has these two need do nothing with them.
Threads = Annotated[
    int | None, typer.Option(metavar="N", callback=_use_workers, help="How many cores to use. [default: all]")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", callback=_use_workers, help="Send the work to this Dask cluster."),
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]


def for_the_job(given: dict[str, Any]) -> dict[str, Any]:
    """A command's arguments, without those that say where it runs."""
    return {name: value for name, value in given.items() if name not in ("threads", "scheduler")}


def verdict(quality: "Quality") -> str:
    """A registration's scores, and a flag if they are doubtful."""
    return str(quality) + ": CHECK THIS ONE" * bool(quality.problems)


def replacements(texts: list[str] | None) -> dict[str, Path]:
    """What --replace-path gave."""
    pairs = [text.partition("=") for text in texts or ()]
    for old, sign, new in pairs:
        if not (old and new):
            raise InputError(
                f"--replace-path takes OLD=NEW, as in 'D:\\study=/data/study', not '{old}{sign}{new}'."
            )
    return {old: Path(new).expanduser() for old, _, new in pairs}


def filters(texts: list[str] | None) -> dict[str, str] | None:
    """What --only gave."""
    found = {}
    for name, equals, value in (text.partition("=") for text in texts or ()):
        if not equals or name in found:
            raise InputError(f"--only takes COLUMN=VALUE, once for each column, not '{name}{equals}{value}'.")
        found[name] = value
    return found or None


def selection(texts: list[str] | None) -> str | list[str]:
    """What --regions gave."""
    return "divisions" if not texts else texts[0] if len(texts) == 1 else texts


def print_analysis(analysis: "Analysis", as_json: bool = False) -> None:
    """The findings and where the report is, or the paths as JSON."""
    if as_json:
        tables = [str(result.table_path.absolute()) for result in analysis.contrasts]
        print(json.dumps({"tables": tables, "report": str(analysis.report.absolute())}))
        return
    count = len(analysis.warnings)
    print(analysis)
    print(f"Report: {analysis.report}" + f" (it opens with {count} warning{'s' * (count > 1)})" * bool(count))
