"""rodentspm figure."""

from pathlib import Path
from typing import Annotated, Any

import typer

import rodentspm
from rodentspm.cli import options
from rodentspm.support.errors import InputError, require_choice

# The flags that only some kinds of figure take.
_FLAGS_OF_KIND = {
    "slices": {"--cuts", "--count", "--plane", "--columns", "--no-outlines"},
    "planes": {"--at", "--no-outlines"},
    "glass": set[str](),
    "rendering": set[str](),
    "design": set[str](),
}


def figure(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .png, .tif, .svg or .pdf file.")],
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[MAP|FOLDER]",
            help="A thresholded map; for the design, a results folder. With none, the atlas.",
        ),
    ] = None,
    kind: Annotated[
        str, typer.Option(metavar="slices|planes|glass|rendering|design", help="What to draw.")
    ] = "slices",
    negative: Annotated[
        Path | None, typer.Option(metavar="MAP", help="The opposite contrast, in blue.")
    ] = None,
    threshold: options.Magnitude = None,
    cuts: Annotated[
        str | None, typer.Option(metavar="MM,MM", help="The slices' positions, as 1,0,-1.5.")
    ] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", help="Or how many to choose. [default: 8]")
    ] = None,
    plane: Annotated[
        str | None, typer.Option(metavar="coronal|sagittal|horizontal", help="Of the slices.")
    ] = None,
    columns: Annotated[int | None, typer.Option(metavar="N", help="Slices to a row. [default: 4]")] = None,
    at: Annotated[
        tuple[float, float, float] | None, typer.Option(metavar="X Y Z", help="Where the planes cross.")
    ] = None,
    no_outlines: Annotated[bool, typer.Option("--no-outlines", help="Leave the atlas out.")] = False,
    title: Annotated[str, typer.Option(metavar="TEXT", help="Above the figure.")] = "",
    label: Annotated[str, typer.Option(metavar="TEXT", help="Above the colour bar, such as t.")] = "",
    background: Annotated[Path | None, typer.Option(metavar="IMAGE", help="[default: the template]")] = None,
    atlas: options.AtlasOfSpace = None,
    scale: options.Scale = None,
) -> None:
    """Draw a figure for a paper."""
    from rodentspm.reporting.saving import save_figure

    require_choice("--kind", kind, _FLAGS_OF_KIND)
    flags = {
        "--cuts": cuts,
        "--count": count,
        "--plane": plane,
        "--columns": columns,
        "--at": at,
        "--no-outlines": no_outlines or None,
    }
    unused = {flag for flag, value in flags.items() if value is not None} - _FLAGS_OF_KIND[kind]
    if unused:
        raise InputError(f"--kind {kind} has no use for {min(unused)}. Leave it out.")
    if (kind == "design") != _is_results_folder(source):
        raise InputError(
            "--kind design takes a results folder. The others take a map, such as "
            "FOLDER/significant_0001.nii."
        )
    if kind == "design":
        print(save_figure(rodentspm.plot_design(Path(str(source))), out))
        return

    arguments: dict[str, Any] = {
        "cuts": _positions(cuts) if cuts else count,
        "plane": plane,
        "columns": columns,
        "at": at,
        "outlines": False if no_outlines else None,
        "negative": negative,
        "threshold": threshold,
        "title": title,
        "label": label,
        "background": background,
        "atlas": atlas,
        "scale": scale,
    }
    given = {name: value for name, value in arguments.items() if value is not None}
    plotters: dict[str, Any] = {
        "slices": rodentspm.plot_slices,
        "planes": rodentspm.plot_planes,
        "glass": rodentspm.plot_glass_brain,
        "rendering": rodentspm.plot_rendering,
    }
    print(save_figure(plotters[kind](source, **given), out))


def _is_results_folder(source: Path | None) -> bool:
    if source is None or source.name == "2dseq":  # Bruker's image file
        return False
    return source.name == "SPM.mat" or (source / "SPM.mat").exists()


def _positions(text: str) -> list[float]:
    try:
        return list(map(float, text.split(",")))
    except ValueError:
        raise InputError(
            f"--cuts takes millimetres with commas between, as in 1,0,-1.5, not '{text}'."
        ) from None
