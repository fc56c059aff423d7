"""The options and wording that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from rodentspm.registration.quality import Quality

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Species = Annotated[str | None, typer.Option(metavar="NAME", help="mouse or rat.")]
Template = Annotated[
    Path | None,
    typer.Option(metavar="IMAGE|SET", help="Register to this image, or to a set from 'rodentspm template'."),
]
AffineOnly = Annotated[bool, typer.Option("--affine-only", help="Register with 12 parameters and no warp.")]
VoxelSize = Annotated[
    float | None, typer.Option(metavar="MM", help="Voxel size of the results. [default: from the scans]")
]
Scale = Annotated[
    float | None,
    typer.Option(metavar="N", help="Header units to a true millimetre, such as 10. [default: detected]"),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace another finished analysis in the folder.")
]
Replace = Annotated[bool, typer.Option("--overwrite", help="Replace the files of another scan of that name.")]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]


def verdict(quality: "Quality") -> str:
    """A registration's scores, and a flag if they are doubtful."""
    return str(quality) + ": CHECK THIS ONE" * bool(quality.problems)
