"""rodentspm atlas."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from rodentspm.cli import atlas_library, labels, options
from rodentspm.cli.grouped_help import GroupOfGroupedCommands
from rodentspm.support.errors import InputError

_LOOK_UP = "Look up regions"
_ADD = "Add an atlas"
_MANAGE = "Manage atlases"

app = typer.Typer(
    cls=GroupOfGroupedCommands,
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Look up regions, and add atlases.",
)

AtlasName = Annotated[str, typer.Option("--atlas", metavar="NAME", help="See 'rodentspm atlas list'.")]
_DEFAULT = "allen-mouse"


@app.command(rich_help_panel=_LOOK_UP)
def where(
    ml: Annotated[float, typer.Option(metavar="MM", help="Right of the midline; negative is left.")],
    ap: Annotated[float, typer.Option(metavar="MM", help="In front of bregma; negative is behind.")],
    dv: Annotated[float, typer.Option(metavar="MM", help="Above bregma; negative in the brain.")],
    atlas: AtlasName = _DEFAULT,
    as_json: options.Json = False,
) -> None:
    """Name the region at a point, or else the nearest one."""
    from rodentspm.spaces.atlas import load_atlas

    place = load_atlas(atlas).where(ml, ap, dv)
    if as_json:
        print(json.dumps(asdict(place)))
        return
    print(f"{place.hemisphere} {place.region}\n{place.region_path}")
    if place.distance_mm:
        hint = " Inside the brain, --dv is negative." if dv > 0 else ""
        print(f"The point is in no region: this is the nearest, {place.distance_mm:.2f} mm away.{hint}")


@app.command(rich_help_panel=_LOOK_UP)
def mask(
    region: Annotated[str, typer.Argument(help="An acronym, a name, or an everyday name: hippocampus.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The NIfTI file to write.")],
    side: Annotated[str, typer.Option(metavar="both|left|right", help="Which hemisphere.")] = "both",
    atlas: AtlasName = _DEFAULT,
) -> None:
    """Write a region, with all its parts, as a 0/1 image."""
    from rodentspm.images.writing import save_image
    from rodentspm.spaces.atlas import load_atlas

    print(save_image(load_atlas(atlas).mask(region, side=side), out))


@app.command(rich_help_panel=_LOOK_UP)
def regions(
    text: Annotated[str, typer.Argument(help="List only the regions whose acronym or name holds this.")] = "",
    atlas: AtlasName = _DEFAULT,
) -> None:
    """List an atlas's regions: acronym, name and path."""
    from rodentspm.spaces.atlas import labels_and_tree, load_atlas
    from rodentspm.spaces.everyday_names import everyday_meaning

    opened = load_atlas(atlas)
    meaning = everyday_meaning(labels_and_tree(opened)[1], text)
    meant = [part.id for part in meaning.parts] if meaning else []
    matching = [
        row
        for row in opened.regions().itertuples()
        if row.id in meant or text.casefold() in f"{row.acronym}\t{row.name}".casefold()
    ]
    if not matching:
        raise InputError(f"No region's acronym or name holds '{text}'. Try a shorter part of it.")
    print("\n".join(f"{row.acronym}\t{row.name}\t{row.path}" for row in matching))


@app.command("list", rich_help_panel=_MANAGE)
def list_installed(as_json: options.Json = False) -> None:
    """List the atlases."""
    from rodentspm.spaces.atlas import list_atlases

    entries = [
        {"name": atlas.name, "species": atlas.species, "space": atlas.space, "description": atlas.description}
        for atlas in list_atlases()
    ]
    print(json.dumps(entries) if as_json else "\n".join("\t".join(entry.values()) for entry in entries))


app.command(rich_help_panel=_MANAGE)(atlas_library.show)
app.command("import", rich_help_panel=_ADD)(atlas_library.import_)
app.command(rich_help_panel=_ADD)(atlas_library.install)
app.command(rich_help_panel=_ADD)(atlas_library.digitise)
app.command(rich_help_panel=_ADD)(labels.build)
app.command(rich_help_panel=_ADD)(atlas_library.merge)
app.command(rich_help_panel=_MANAGE)(atlas_library.export)
app.command(rich_help_panel=_MANAGE)(atlas_library.remove)
