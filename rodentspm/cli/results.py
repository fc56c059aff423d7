"""rodentspm results, regions and clusters: questions to what is finished."""

import json
from pathlib import Path
from typing import Annotated

import typer

from rodentspm.cli import options
from rodentspm.support.errors import InputError

Folder = Annotated[Path, typer.Argument(help="A finished analysis: from analyse, a batch or SPM.")]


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
        str, typer.Option(metavar="none|fwe|fdr", help="Of that p-value, over voxels.")
    ] = "none",
    extent: Annotated[
        int | None, typer.Option(metavar="VOXELS", help="The smallest cluster to list.")
    ] = None,
    sphere: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="X Y Z RADIUS", help="A small volume, in true mm."),
    ] = None,
    box: Annotated[
        tuple[float, float, float, float, float, float] | None,
        typer.Option(metavar="X Y Z DX DY DZ", help="Or a box."),
    ] = None,
    region: Annotated[str | None, typer.Option(metavar="NAME", help="Or an atlas region.")] = None,
    side: Annotated[str | None, typer.Option(metavar="both|left|right", help="Of that region.")] = None,
    volume: Annotated[Path | None, typer.Option(metavar="IMAGE", help="Or a mask.")] = None,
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
    from rodentspm.analysis.results.results import results as run

    analysis = run(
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
        replace_paths=options.replacements(replace_path),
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
    from rodentspm.analysis.results.regional import compare_regions

    found = compare_regions(
        folder,
        options.selection(regions),
        sides=not both_sides,
        atlas=atlas,
        scale=scale,
        replace_paths=options.replacements(replace_path),
    )
    _print(found, dict(zip(("values", "tests", "report"), found.paths, strict=True)), as_json)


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
    from rodentspm.analysis.results.external_maps import name_clusters

    found = name_clusters(image, threshold=threshold, extent=extent, atlas=atlas, scale=scale, out=out)
    _print(found, dict(zip(("clusters", "regions", "report"), found.paths, strict=True)), as_json)


def _print(found: object, paths: dict[str, Path], as_json: bool) -> None:
    if as_json:
        print(json.dumps({name: str(path.absolute()) for name, path in paths.items()}))
    else:
        print(found, *(f"{name.capitalize()}: {path}" for name, path in paths.items()), sep="\n")


def _named_weights(texts: list[str]) -> dict[str, list]:
    named: dict[str, list] = {}
    for name, rows in map(_parse_weights, texts):
        if named.setdefault(name, rows) != rows:
            raise InputError(f"Two --weights are named '{name}'. Give each its own name.")
    return named


def _parse_weights(text: str) -> tuple[str, list]:
    name, _, numbers = text.rpartition("=")
    try:
        rows = [list(map(float, row.replace(",", " ").split())) for row in numbers.strip("[] ").split(";")]
    except ValueError:
        raise InputError(
            f"--weights takes numbers, as in 'ko > wt=1 -1' or '1 -1 0; 0 1 -1', not '{text}'."
        ) from None
    return name.strip() or f"[{numbers.strip('[] ')}]", list(filter(None, rows)) if len(rows) > 1 else rows[0]
