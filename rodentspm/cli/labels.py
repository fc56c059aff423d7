"""rodentspm atlas build, label, volumes and compare."""

from pathlib import Path
from typing import Annotated

import typer

import rodentspm
from rodentspm.cli import atlas_library, options

Images = Annotated[
    list[Path],
    typer.Argument(metavar="IMAGE...", help="Whole heads, extracted brains or stacks of sections."),
]
Atlas = Annotated[str, typer.Option("--atlas", metavar="NAME", help="See 'rodentspm atlas list'.")]
Method = Annotated[
    str | None, typer.Option(metavar="fusion|warp", help="[default: fusion for a built atlas]")
]


def build(
    images: Images,
    labels: Annotated[list[Path], typer.Option(metavar="IMAGE", help="Once for each scan, in their order.")],
    species: atlas_library.Species,
    name: atlas_library.Name,
    table: Annotated[
        Path | None, typer.Option("--table", metavar="TABLE", help="A lookup table that names the labels.")
    ] = None,
    landmarks: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="image, name, x, y, z. [default: the labels' centres]"),
    ] = None,
    system: Annotated[
        str | None, typer.Option(metavar="NAME", help="bregma-lambda, neonatal, or ORIGIN,SECOND.")
    ] = None,
    stages: Annotated[
        str,
        typer.Option(metavar="LIST", help="best, paper, or some of rigid,affine,polynomial,labels,combined."),
    ] = "best",
    threshold: Annotated[
        float, typer.Option(metavar="SHARE", help="The probability at which a structure is drawn.")
    ] = 0.625,
    age: options.Age = None,
    voxel_size: options.VoxelSize = None,
    scale: options.Scale = None,
    overwrite: atlas_library.Overwrite = False,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Install a probabilistic atlas of your own labelled animals."""
    atlas = rodentspm.build_atlas(
        images,
        labels=labels,
        species=species,
        name=name,
        table=table,
        landmarks=landmarks,
        system=system,
        stages=stages,
        threshold=threshold,
        age=age,
        voxel_size=voxel_size,
        scale=scale,
        overwrite=overwrite,
    )
    atlas_library.announce(atlas)


def label(
    images: Images,
    atlas: Atlas,
    out: options.Out,
    method: Method = None,
    regions: Annotated[
        list[str] | None,
        typer.Option(metavar="WHICH", help="Merge up to divisions, a depth, or regions. May be repeated."),
    ] = None,
    labels: Annotated[
        list[Path] | None, typer.Option(metavar="IMAGE", help="The scans' own labels: once for each.")
    ] = None,
    table: Annotated[
        Path | None, typer.Option("--table", metavar="TABLE", help="Their lookup table, if not the atlas's.")
    ] = None,
    guided_by: Annotated[
        list[str] | None,
        typer.Option(metavar="REGION", help="Normalise by these of them, or all. May be repeated."),
    ] = None,
    age: options.Age = None,
    scale: options.Scale = None,
    overwrite: options.Replace = False,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Label scans on their own grids, and measure their structures."""
    results = rodentspm.label(
        images,
        atlas=atlas,
        out=out,
        method=method,
        regions=options.parse_regions(regions or ["all"]),
        labels=labels or (),
        table=table,
        guided_by=options.parse_regions(guided_by) if guided_by else None,
        age=age,
        scale=scale,
        overwrite=overwrite,
    )
    for result in results:
        options.print_registration(result.paths["labels"], result.quality)
    print(f"Pictures: {out / 'quality.html'}")


def volumes(
    table: Annotated[Path, typer.Argument(help="A row per animal, with a column 'image'.")],
    atlas: Atlas,
    out: options.Out,
    compare: Annotated[
        tuple[str, str, str] | None, typer.Option(metavar="COLUMN A B", help="The two groups.")
    ] = None,
    formula: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Or a model, such as 'genotype * age'.")
    ] = None,
    contrast: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="An effect of the formula. May be repeated.")
    ] = None,
    covariate: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Adjust for it. May be repeated.")
    ] = None,
    paired_by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Names each scan's pair or animal.")
    ] = None,
    only: options.Only = None,
    regions: options.Regions = None,
    both_sides: options.BothSides = False,
    method: Method = None,
    age: options.Age = None,
    scale: options.Scale = None,
    overwrite: options.Replace = False,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Label a study's scans, and compare the groups' volumes."""
    result = rodentspm.compare_volumes(
        table,
        options.parse_comparison(compare),
        atlas=atlas,
        out=out,
        formula=formula,
        contrasts=contrast or (),
        covariates=covariate or (),
        paired_by=paired_by,
        only=options.parse_only(only),
        regions=options.parse_regions(regions),
        sides=not both_sides,
        method=method,
        age=age,
        scale=scale,
        overwrite=overwrite,
    )
    print(result, *result.paths, sep="\n")


def compare(
    image: Annotated[Path, typer.Argument(help="A mask or a label image.")],
    reference: Annotated[Path, typer.Argument(help="The one to judge it by, on the same grid.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the table, tab-separated.")
    ] = None,
    scale: options.Scale = None,
    as_json: options.Json = False,
) -> None:
    """Give the overlap and the surface distances of two masks or label images."""
    from rodentspm.support.files import protect_inputs
    from rodentspm.support.text_table import write_table

    table = rodentspm.compare_labels(image, reference, scale=scale)
    if out:
        protect_inputs([image, reference], [out])
        write_table(table, out)
    if as_json:
        print(table.to_json(orient="records", double_precision=15))
    else:
        print(table.to_string(index=False, float_format="{:.4g}".format))
