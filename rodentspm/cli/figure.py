"""rodentspm figure."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rodentspm.cli import options
from rodentspm.support.errors import InputError, require_choice

_TAKES = {
    "slices": {"cuts", "count", "plane", "columns", "outlines"},
    "planes": {"at", "outlines"},
    "glass": set(),
    "rendering": set[str](),
}


def figure(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .png, .svg or .pdf file.")],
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
    from rodentspm.analysis.results import figures
    from rodentspm.reporting.saving import save_figure

    require_choice("--kind", kind, [*_TAKES, "design"])
    given: dict[str, Any] = {
        "cuts": cuts,
        "count": count,
        "plane": plane,
        "columns": columns,
        "at": at,
        "outlines": False if no_outlines else None,
    }
    given = {name: value for name, value in given.items() if value is not None}
    if unused := given.keys() - _TAKES.get(kind, set()):
        raise InputError(
            f"--kind {kind} has no use for --{min(unused).replace('outlines', 'no-outlines')}. Leave it out."
        )
    if (kind == "design") != bool(
        source and source.name != "2dseq" and ((source / "SPM.mat").exists() or source.name == "SPM.mat")
    ):
        raise InputError(
            "--kind design takes a results folder. The others take a map, such as "
            "FOLDER/significant_0001.nii."
        )
    if kind == "design":
        print(save_figure(figures.plot_design(Path(str(source))), out))
        return
    if cuts or count is not None:
        given["cuts"] = _positions(cuts) if cuts else count
        given.pop("count", None)
    draw: Any = {
        "slices": figures.plot_slices,
        "planes": figures.plot_planes,
        "glass": figures.plot_glass_brain,
        "rendering": figures.plot_rendering,
    }[kind]
    common = {
        "negative": negative,
        "threshold": threshold,
        "title": title,
        "label": label,
        "background": background,
        "atlas": atlas,
        "scale": scale,
    }
    print(save_figure(draw(source, **given, **common), out))


def _positions(text: str) -> list[float]:
    try:
        return list(map(float, text.split(",")))
    except ValueError:
        raise InputError(
            f"--cuts takes millimetres with commas between, as in 1,0,-1.5, not '{text}'."
        ) from None
