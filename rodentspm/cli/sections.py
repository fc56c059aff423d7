"""rodentspm sections."""

from pathlib import Path
from typing import Annotated

import typer

from rodentspm.cli import options


def sections(
    folder: Annotated[Path, typer.Argument(help="One animal's pictures: a folder, or a multi-page TIFF.")],
    pixel_size: Annotated[float, typer.Option(metavar="MM", help="Of the pictures.")],
    spacing: Annotated[float, typer.Option(metavar="MM", help="From one section of the series to the next.")],
    species: Annotated[str, typer.Option(metavar="NAME", help="mouse or rat.")],
    out: options.Out,
    standards: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="[default: standards.csv in the folder]")
    ] = None,
    curve: options.Curve = None,
    table: Annotated[
        Path | None,
        typer.Option(
            "--table",
            metavar="TABLE",
            help="Excludes, flips or reorders. [default: sections.csv in the folder]",
        ),
    ] = None,
    film: options.Film = None,
    left: options.Left = None,
    direction: options.Direction = None,
    even_exposure: options.EvenExposure = False,
    unwarp: options.Unwarp = False,
    voxel_size: Annotated[
        float | None, typer.Option(metavar="MM", help="In the sections' plane. [default: 0.04 for a mouse]")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace another animal's volume.")] = False,
) -> None:
    """Clean, calibrate and stack coronal sections into a volume."""
    from rodentspm.workflows.sections import reconstruct

    built = reconstruct(
        folder,
        pixel_size=pixel_size,
        spacing=spacing,
        species=species,
        out=out,
        overwrite=overwrite,
        standards=standards,
        curve=curve,
        table=table,
        film=film,
        left=left,
        direction=direction,
        even_exposure=even_exposure,
        unwarp=unwarp,
        voxel_size=voxel_size,
    )
    print(
        f"Volume, in {built.unit}: {built.folder / 'volume.nii'}\nPictures: {built.folder / 'quality.html'}"
    )
