"""rodentspm coregister, denoise and dti."""

from pathlib import Path
from typing import Annotated

import typer

import rodentspm
from rodentspm.cli import options


def coregister(
    reference: Annotated[Path, typer.Argument(help="The scan that stays.")],
    source: Annotated[Path, typer.Argument(help="The same animal's scan that moves.")],
    out: options.Out,
    other: Annotated[
        list[Path] | None,
        typer.Option(metavar="IMAGE", help="An image that follows the source. May be repeated."),
    ] = None,
    cost: Annotated[str, typer.Option(metavar="nmi|mi|ecc|ncc", help="The measure of similarity.")] = "nmi",
    overwrite: options.Replace = False,
) -> None:
    """Register two scans of one animal rigidly: rNAME.nii on the reference's grid."""
    result = rodentspm.coregister(
        reference, source, out=out, others=other or (), cost=cost, overwrite=overwrite
    )
    print(*result.paths, sep="\n")


def denoise(
    images: Annotated[list[Path], typer.Argument(metavar="IMAGE...")],
    out: options.Out,
    overwrite: options.Replace = False,
) -> None:
    """Remove noise by non-local means: dNAME.nii for each."""
    print(*rodentspm.denoise(images, out=out, overwrite=overwrite), sep="\n")


def dti(
    image: Annotated[Path, typer.Argument(help="A 4D diffusion scan.")],
    out: options.Out,
    bval: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: NAME.bval]")] = None,
    bvec: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: NAME.bvec]")] = None,
    mask: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="Where to fit. [default: the head]")
    ] = None,
    denoise: Annotated[bool, typer.Option("--denoise", help="Apply non-local means first.")] = False,
    overwrite: options.Replace = False,
) -> None:
    """Fit diffusion tensors: FA, MD, AD and RD maps."""
    paths = rodentspm.fit_tensors(
        image, out=out, bval=bval, bvec=bvec, mask=mask, denoise=denoise, overwrite=overwrite
    )
    print(*paths.values(), sep="\n")
