"""rodentspm normalise and rodentspm segment."""

from pathlib import Path
from typing import Annotated

import typer

import rodentspm
from rodentspm.cli import options

Lesions = Annotated[
    list[str] | None,
    typer.Option(metavar="MASK", help="What must not steer the fit: one for each scan, in order, or 'none'."),
]


def normalise(
    images: Annotated[
        list[Path], typer.Argument(metavar="IMAGE...", help="Whole heads or extracted brains.")
    ],
    out: options.Out,
    species: options.Species = None,
    atlas: options.AtlasAsSpace = None,
    age: options.Age = None,
    template: options.Template = None,
    affine_only: options.AffineOnly = False,
    voxel_size: options.VoxelSize = None,
    scale: options.Scale = None,
    lesion: Lesions = None,
    overwrite: options.Replace = False,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Register scans to a template: y_NAME.nii and wNAME.nii for each."""
    results = rodentspm.normalise(
        images,
        out=out,
        species=species,
        atlas=atlas,
        age=age,
        template=template,
        affine_only=affine_only,
        voxel_size=voxel_size,
        scale=scale,
        lesions=_lesion_masks(lesion),
        overwrite=overwrite,
    )
    for result in results:
        options.print_registration(result.image_path, result.quality)
    print(f"Pictures: {out / 'quality.html'}")


def segment(
    images: Annotated[
        list[Path], typer.Argument(metavar="IMAGE...", help="Whole heads or extracted brains.")
    ],
    out: options.Out,
    species: options.Species = None,
    atlas: options.AtlasAsSpace = None,
    age: options.Age = None,
    template: Annotated[
        Path | None,
        typer.Option(metavar="SET", help="Use the tissue maps of a set from 'rodentspm template'."),
    ] = None,
    tpm: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="Tissue maps of your own, as one 4D image.")
    ] = None,
    channel: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="IMAGE", help="Another contrast on the same grid: one for each scan, in their order."
        ),
    ] = None,
    write: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND",
            help="Also imported, warped, modulated, inverse, bias, outer or all. May be repeated.",
        ),
    ] = None,
    voxel_size: options.VoxelSize = None,
    scale: options.Scale = None,
    lesion: Lesions = None,
    overwrite: options.Replace = False,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Find the brain and its tissues, and correct the bias field."""
    results = rodentspm.segment(
        images,
        out=out,
        species=species,
        atlas=atlas,
        age=age,
        template=template,
        tpm=tpm,
        channels=channel or (),
        write=write or (),
        voxel_size=voxel_size,
        scale=scale,
        lesions=_lesion_masks(lesion),
        overwrite=overwrite,
    )
    for result in results:
        volumes = ", ".join(f"{name} {volume:.1f}" for name, volume in result.volumes.items())
        options.print_registration(result.paths["brainmask"], result.quality, f"{volumes} mm3; ")
    print(f"Pictures: {out / 'quality.html'}")


def _lesion_masks(words: list[str] | None) -> list[str | None]:
    """Turn the values of --lesion into masks, with None for a sound animal."""
    return [None if word.lower() == "none" else word for word in words or ()]
