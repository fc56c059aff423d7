"""rodentspm normalise."""

from pathlib import Path
from typing import Annotated

import typer

from rodentspm.cli import options


def normalise(
    images: Annotated[list[Path], typer.Argument(metavar="IMAGE...", help="Extracted brains.")],
    out: options.Out,
    species: options.Species = None,
    template: options.Template = None,
    affine_only: options.AffineOnly = False,
    voxel_size: options.VoxelSize = None,
    scale: options.Scale = None,
) -> None:
    """Register scans to a template: y_NAME.nii and wNAME.nii for each."""
    from rodentspm.workflows.normalise import normalise as run

    results = run(
        images,
        out=out,
        species=species,
        template=template,
        affine_only=affine_only,
        voxel_size=voxel_size,
        scale=scale,
    )
    for result in results:
        quality = result.quality
        outline = "" if quality.dice is None else f"outline (Dice) {quality.dice:.2f}, "
        verdict = ": CHECK THIS ONE" if quality.problems else ""
        print(f"{result.image_path}: {outline}match inside {quality.match:.2f}{verdict}")
