"""The commands of rodentspm atlas that add, change and export atlases."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import rodentspm
from rodentspm.cli import options
from rodentspm.support.errors import InputError

if TYPE_CHECKING:
    from rodentspm.spaces.atlas import Atlas

Name = Annotated[str, typer.Option("--name", metavar="NAME", help="What --atlas will take.")]
Existing = Annotated[str, typer.Argument(metavar="ATLAS", help="See 'rodentspm atlas list'.")]
Species = Annotated[str, typer.Option(metavar="NAME", help="mouse or rat.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an atlas of that name.")]


def announce(atlas: "Atlas") -> None:
    """Say what was installed, and what to look at."""
    from rodentspm.atlas_tools.upkeep import describe_atlas

    facts = describe_atlas(atlas)
    print(
        f"{atlas.name} is installed, with {facts['labels']} labels. Coordinates are from {facts['origin']}."
    )
    print(f"Look at {facts.get('page') or facts['picture']}, then use it with --atlas {atlas.name}")


def import_(
    labels: Annotated[Path, typer.Argument(help="The label image.")],
    template: Annotated[Path, typer.Option(metavar="IMAGE", help="The brain or head that it was drawn on.")],
    species: Species,
    name: Name,
    table: Annotated[
        Path | None, typer.Argument(help="Its lookup table. The Waxholm rat v4 needs none.")
    ] = None,
    bregma: Annotated[
        str | None,
        typer.Option(metavar="X,Y,Z|origin|estimate", help="In the header's coordinates. [default: origin]"),
    ] = None,
    sides_from: Annotated[
        str | None,
        typer.Option(
            metavar="table|midline", help="Which is right, where the table and the header disagree."
        ),
    ] = None,
    age: options.Age = None,
    scale: options.Scale = None,
    overwrite: Overwrite = False,
) -> None:
    """Install an atlas from a label image, its template and its lookup table."""
    try:
        point = [float(part) for part in bregma.split(",")] if bregma and "," in bregma else bregma
    except ValueError:
        raise InputError(f"--bregma takes X,Y,Z, origin or estimate, not '{bregma}'.") from None
    announce(
        rodentspm.import_atlas(
            labels,
            table,
            template=template,
            species=species,
            name=name,
            bregma=point,
            sides_from=sides_from,
            age=age,
            scale=scale,
            overwrite=overwrite,
        )
    )


def install(
    source: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="BrainGlobe's, such as whs_sd_rat_39um; or such an atlas's folder."
        ),
    ],
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="What --atlas will take. [default: the same]")
    ] = None,
    folder: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where BrainGlobe keeps its atlases.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Install an atlas from BrainGlobe."""
    announce(rodentspm.install_atlas(source, name=name, folder=folder, overwrite=overwrite))


def digitise(
    plates: Annotated[Path, typer.Argument(help="A table of the pictures: file, ap, and any landmark.")],
    points: Annotated[Path, typer.Argument(help="A table that names the regions: file, column, row, name.")],
    pixel_size: Annotated[float, typer.Option(metavar="MM", help="Of the pictures, in mm of brain.")],
    species: Species,
    name: Name,
    half: Annotated[
        str | None, typer.Option(metavar="left|right", help="Use this half of each picture, and mirror it.")
    ] = None,
    template: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="A scan to be its template. [default: the species']")
    ] = None,
    spacing: Annotated[
        float | None, typer.Option(metavar="MM", help="Between the atlas's planes. [default: as within them]")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Install an atlas from pictures of a printed one's plates."""
    announce(
        rodentspm.digitise_atlas(
            plates,
            points,
            pixel_size=pixel_size,
            species=species,
            name=name,
            half=half,
            template=template,
            spacing=spacing,
            overwrite=overwrite,
        )
    )


def merge(
    atlas: Existing,
    table: Annotated[Path, typer.Argument(help="With the columns region and into.")],
    name: Name,
    overwrite: Overwrite = False,
) -> None:
    """Install a copy of an atlas with regions merged into your own."""
    announce(rodentspm.merge_atlas(atlas, table, name=name, overwrite=overwrite))


def show(atlas: Existing, as_json: options.Json = False) -> None:
    """Describe an atlas."""
    from rodentspm.atlas_tools.upkeep import describe_atlas
    from rodentspm.spaces.atlas import load_atlas

    facts = describe_atlas(load_atlas(atlas))
    if as_json:
        print(json.dumps(facts))
        return
    for title, value in facts.items():
        print(f"{title.replace('_', ' '):15}", *(value if isinstance(value, list) else [value]))


def remove(atlas: Existing) -> None:
    """Delete one of your atlases."""
    rodentspm.remove_atlas(atlas)
    print(f"{atlas} is removed.")


def export(
    atlas: Existing,
    to: Annotated[str, typer.Option(metavar="itksnap|spm", help="The program to write for.")],
    out: options.Out,
    renumber: Annotated[bool, typer.Option("--renumber", help="Number the labels from 1.")] = False,
    spm_scale: Annotated[
        float, typer.Option(metavar="N", help="Header scale of the files, such as 10.")
    ] = 1.0,
) -> None:
    """Write an atlas's labels, table and template for another program."""
    print(*rodentspm.export_atlas(atlas, to=to, out=out, renumber=renumber, spm_scale=spm_scale), sep="\n")
