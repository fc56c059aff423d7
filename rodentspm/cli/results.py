"""rodentspm results, regions and clusters: questions to what is finished."""

import json
from pathlib import Path
from typing import Annotated

import typer

import rodentspm
from rodentspm.cli import options
from rodentspm.support.errors import InputError

Folder = Annotated[Path, typer.Argument(help="A finished analysis: from analyse, a batch or SPM.")]

OPTION_GROUPS = {
    "Contrasts": "--contrast --weights",
    "Thresholds": "--threshold --correction --extent",
    "A small volume": "--sphere --box --region --side --volume",
    "Inference": "--inference --permutations --seed --cluster-measure --blocks",
    "For a folder from SPM or a batch": "--atlas --scale --replace-path",
}


def results(
    folder: Folder,
    contrast: Annotated[
        list[str] | None,
        typer.Option(metavar="N|WORDS", help="A number, a name or 'A > B'. May be repeated. [default: all]"),
    ] = None,
    weights: Annotated[
        list[str] | None,
        typer.Option(metavar="[NAME=]'1 -1'", help="A new contrast. Rows with ; make an F test."),
    ] = None,
    threshold: Annotated[
        float | None, typer.Option(metavar="P", help="A p-value or, above 1, the statistic.")
    ] = None,
    correction: Annotated[
        str, typer.Option(metavar="none|fwe|fdr", help="The p-value's correction over voxels.")
    ] = "none",
    extent: Annotated[
        int | None, typer.Option(metavar="VOXELS", help="The smallest cluster to list.")
    ] = None,
    sphere: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="X Y Z RADIUS", help="Search in a sphere, in true mm."),
    ] = None,
    box: Annotated[
        tuple[float, float, float, float, float, float] | None,
        typer.Option(metavar="X Y Z DX DY DZ", help="Search in a box."),
    ] = None,
    region: Annotated[str | None, typer.Option(metavar="NAME", help="Search in an atlas region.")] = None,
    side: Annotated[str | None, typer.Option(metavar="both|left|right", help="The region's side.")] = None,
    volume: Annotated[Path | None, typer.Option(metavar="IMAGE", help="Search in a mask.")] = None,
    inference: options.Inference = None,
    permutations: options.Permutations = None,
    seed: options.Seed = None,
    cluster_measure: options.ClusterMeasure = None,
    blocks: Annotated[
        str | None, typer.Option(metavar="COLUMN|1,1,2,2", help="What permutation respects, such as litters.")
    ] = None,
    atlas: options.AtlasOfSpace = None,
    scale: options.Scale = None,
    replace_path: options.ReplacePath = None,
    as_json: options.Json = False,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Ask a finished analysis a new question, with no refit."""
    analysis = rodentspm.results(
        folder,
        contrast or (),
        weights=_named_weights(weights or []),
        threshold=threshold,
        correction=correction,
        extent=extent,
        sphere=sphere,
        box=box,
        region=region,
        side=side,
        volume=volume,
        inference=inference,
        permutations=permutations,
        seed=seed,
        cluster_measure=cluster_measure,
        blocks=blocks,
        atlas=atlas,
        scale=scale,
        replace_paths=options.parse_replacements(replace_path),
    )
    options.print_analysis(analysis, as_json)


def regions(
    folder: Folder,
    regions: options.Regions = None,
    both_sides: options.BothSides = False,
    atlas: options.AtlasOfSpace = None,
    scale: options.Scale = None,
    replace_path: options.ReplacePath = None,
    as_json: options.Json = False,
) -> None:
    """Test each animal's mean and volume in whole regions."""
    result = rodentspm.compare_regions(
        folder,
        options.parse_regions(regions),
        sides=not both_sides,
        atlas=atlas,
        scale=scale,
        replace_paths=options.parse_replacements(replace_path),
    )
    _print(result, dict(zip(("values", "tests", "report"), result.paths, strict=True)), as_json)


def clusters(
    image: Annotated[Path, typer.Argument(help="A thresholded map, from any tool.")],
    out: options.Out,
    threshold: options.Magnitude = None,
    extent: Annotated[int, typer.Option(metavar="VOXELS", help="The smallest cluster to list.")] = 0,
    atlas: options.AtlasOfSpace = None,
    scale: options.Scale = None,
    as_json: options.Json = False,
) -> None:
    """Name the clusters of any thresholded map."""
    result = rodentspm.name_clusters(
        image, threshold=threshold, extent=extent, atlas=atlas, scale=scale, out=out
    )
    _print(result, dict(zip(("clusters", "regions", "report"), result.paths, strict=True)), as_json)


def _print(result: object, paths: dict[str, Path], as_json: bool) -> None:
    if as_json:
        print(json.dumps({name: str(path.absolute()) for name, path in paths.items()}))
    else:
        print(result, *(f"{name.capitalize()}: {path}" for name, path in paths.items()), sep="\n")


def _named_weights(texts: list[str]) -> dict[str, list]:
    named: dict[str, list] = {}
    for name, rows in map(_parse_weights, texts):
        if named.setdefault(name, rows) != rows:
            raise InputError(f"Two --weights are named '{name}'. Give each its own name.")
    return named


def _parse_weights(text: str) -> tuple[str, list]:
    """Read a name and a row of weights for t, or several rows for F."""
    name, _, numbers = text.rpartition("=")
    try:
        rows = [list(map(float, row.replace(",", " ").split())) for row in numbers.strip("[] ").split(";")]
    except ValueError:
        raise InputError(
            f"--weights takes numbers, as in 'ko > wt=1 -1' or '1 -1 0; 0 1 -1', not '{text}'."
        ) from None
    name = name.strip() or f"[{numbers.strip('[] ')}]"
    if len(rows) == 1:
        return name, rows[0]
    return name, [row for row in rows if row]  # a semicolon at the end makes an F test of one row
