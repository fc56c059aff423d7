"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Species = Annotated[str | None, typer.Option(metavar="NAME", help="mouse or rat.")]
Template = Annotated[
    Path | None, typer.Option(metavar="IMAGE", help="Register to this image, not to the bundled template.")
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
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
