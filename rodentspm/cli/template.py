"""rodentspm template."""

from pathlib import Path
from typing import Annotated

import typer

import rodentspm
from rodentspm.cli import options
from rodentspm.support.errors import InputError


def template(
    images: Annotated[
        list[Path],
        typer.Argument(metavar="IMAGE...", help="Whole heads or extracted brains, of one contrast."),
    ],
    out: options.Out,
    species: options.Species = None,
    atlas: options.AtlasAsSpace = None,
    age: options.Age = None,
    contrast: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=IMAGE", help="For a further template: one image for each scan, in their order."
        ),
    ] = None,
    symmetric: Annotated[
        bool, typer.Option("--symmetric", help="Average the set with its mirror image.")
    ] = False,
    priors: Annotated[
        str, typer.Option(metavar="auto|species|clusters", help="What the tissue maps start from.")
    ] = "auto",
    to_atlas: Annotated[
        str, typer.Option(metavar="intensity|grey", help="What is matched to the atlas.")
    ] = "intensity",
    no_tissues: Annotated[bool, typer.Option("--no-tissues", help="Leave the tissue maps out.")] = False,
    spm_scale: Annotated[
        float, typer.Option(metavar="N", help="Header scale of the files for SPM, such as 10.")
    ] = 1.0,
    voxel_size: options.VoxelSize = None,
    scale: options.Scale = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace another set in the folder.")
    ] = False,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Build a template set from your own animals."""
    contrasts: dict[str, list[str]] = {}
    for name, _, path in (text.partition("=") for text in contrast or ()):
        if not (name and path):
            raise InputError(f"--contrast takes NAME=IMAGE, as in 'memri=m1_mn.nii', not '{name}{path}'.")
        contrasts.setdefault(name, []).append(path)
    built = rodentspm.build_template(
        images,
        species=species,
        out=out,
        atlas=atlas,
        age=age,
        contrasts=contrasts,
        symmetric=symmetric,
        priors=priors,
        to_atlas=to_atlas,
        tissues=not no_tissues,
        spm_scale=spm_scale,
        voxel_size=voxel_size,
        scale=scale,
        overwrite=overwrite,
    )
    for animal in built.animals:
        options.print_registration(animal.image_path, animal.quality)
    print(built)
    print(f"Look at {built.folder / 'quality.html'}, then use the set with --template {built.folder}")
