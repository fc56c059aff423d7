"""rodentspm analyse and rodentspm demo."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rodentspm.cli import options
from rodentspm.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def analyse(
    table: Annotated[
        Path,
        typer.Argument(help="CSV, TSV or xlsx with a row per animal and a column 'image'; or a BIDS folder."),
    ],
    compare: Annotated[
        tuple[str, str, str] | None, typer.Option(metavar="COLUMN A B", help="The two groups to compare.")
    ] = None,
    formula: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Or a model, as 'genotype * age + sex'.")
    ] = None,
    contrast: Annotated[
        list[str] | None,
        typer.Option(metavar="WORDS", help="A term, or 'ko > wt'. May be repeated. [default: every term]"),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The results folder.")] = None,
    species: options.Species = None,
    covariate: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Adjust for this column. May be repeated.")
    ] = None,
    paired_by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column that names each scan's pair or animal.")
    ] = None,
    variance: Annotated[
        str | None, typer.Option(metavar="unequal|equal", help="Between the groups. [default: unequal]")
    ] = None,
    fwhm: Annotated[
        str | None, typer.Option(metavar="MM", help="Smoothing, as 0.4 or 0.2,0.9,0.2. [default: 3 voxels]")
    ] = None,
    measure: Annotated[
        str,
        typer.Option(
            metavar="signal|vbm|jacobian|relative-jacobian",
            help="What to compare: the scans' values, grey matter, or local volume.",
        ),
    ] = "signal",
    correct_bias: Annotated[
        bool, typer.Option("--correct-bias", help="Remove each scan's smooth gain, as from a surface coil.")
    ] = False,
    scaling: Annotated[
        str | None,
        typer.Option(
            metavar="proportional|unbiased|ancova|none",
            help="Of each scan's gain. [default: proportional for signal]",
        ),
    ] = None,
    mask: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="Where to test. [default: the brain]")
    ] = None,
    threshold: Annotated[
        float | None, typer.Option(metavar="P", help="The p-value that forms clusters. [default: 0.001]")
    ] = None,
    extent: Annotated[int, typer.Option(metavar="VOXELS", help="The smallest cluster to list.")] = 0,
    inference: options.Inference = "rft",
    permutations: options.Permutations = None,
    seed: options.Seed = None,
    cluster_measure: options.ClusterMeasure = None,
    blocks: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="What permutation respects, such as litters.")
    ] = None,
    regions: options.Regions = None,
    both_sides: options.BothSides = False,
    normalised: Annotated[
        bool, typer.Option("--normalised", help="The images already share one grid.")
    ] = False,
    atlas: Annotated[
        str | None, typer.Option(metavar="NAME", help="Go to this atlas's space, and name clusters by it.")
    ] = None,
    age: options.Age = None,
    template: options.Template = None,
    affine_only: options.AffineOnly = False,
    direct: Annotated[bool, typer.Option("--direct", help="Build no template from the scans first.")] = False,
    voxel_size: options.VoxelSize = None,
    scale: options.Scale = None,
    image_column: Annotated[str, typer.Option(metavar="COLUMN", help="The column of paths.")] = "image",
    only: options.Only = None,
    lesion: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Masks of what must not steer the registration.")
    ] = None,
    modality: Annotated[str, typer.Option(metavar="mri|pet|spect", help="What the scans are.")] = "mri",
    mri: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Each animal's own MRI, to lead the normalisation.")
    ] = None,
    frames: Annotated[
        str | None, typer.Option(metavar="4-6", help="Average these frames of dynamic scans.")
    ] = None,
    window: Annotated[
        tuple[float, float] | None, typer.Option(metavar="START END", help="Or those between these minutes.")
    ] = None,
    suv: Annotated[
        tuple[str, str] | None, typer.Option(metavar="DOSE WEIGHT", help="Take SUV from these columns.")
    ] = None,
    activity_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="Of the scans' values, such as kBq/mL.")
    ] = None,
    delay: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The time over which the dose decays.")
    ] = None,
    isotope: Annotated[str | None, typer.Option(metavar="NAME", help="With --delay, such as F-18.")] = None,
    glucose: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Correct SUV for blood glucose.")
    ] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="REGION", help="Divide each scan by its mean there.")
    ] = None,
    pixel_size: Annotated[
        float | None,
        typer.Option(metavar="MM", help="The images are folders of sections, with these pixels."),
    ] = None,
    spacing: Annotated[float | None, typer.Option(metavar="MM", help="From one section to the next.")] = None,
    kind: options.Kind = None,
    blockface_pixel_size: options.BlockfacePixelSize = None,
    film: options.Film = None,
    curve: options.Curve = None,
    left: options.Left = None,
    direction: options.Direction = None,
    even_exposure: options.EvenExposure = False,
    unwarp: options.Unwarp = False,
    reference_brain: Annotated[
        str | None, typer.Option(metavar="NAME", help="The scan that serves as the study's template.")
    ] = None,
    then_mean: Annotated[
        bool, typer.Option("--then-mean", help="The mean on that brain takes its place.")
    ] = False,
    warp: Annotated[
        str, typer.Option(metavar="diffeomorphic|bspline|cosine", help="What follows the affine.")
    ] = "diffeomorphic",
    fwhm_voxels: Annotated[
        float | None, typer.Option(metavar="N", help="Smoothing in the scans' own voxels.")
    ] = None,
    relative_threshold: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Test only what is above this share of every mean.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Check the table and headers, print the design, stop.")
    ] = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Find where groups differ: from scans to named clusters."""
    from rodentspm.analysis import analyse as workflow

    of_sections = {
        "pixel_size": pixel_size,
        "spacing": spacing,
        "kind": kind,
        "blockface_pixel_size": blockface_pixel_size,
        "film": film,
        "curve": curve,
        "left": left,
        "direction": direction,
        "even_exposure": even_exposure or None,
        "unwarp": unwarp or None,
    }
    settings = {
        "sections": {name: value for name, value in of_sections.items() if value is not None} or None,
        "reference_brain": reference_brain,
        "then_mean": then_mean,
        "warp": warp,
        "fwhm_voxels": fwhm_voxels,
        "relative_threshold": relative_threshold,
        "species": species,
        "template": template,
        "normalised": normalised,
        "atlas": atlas,
        "age": age,
        "affine_only": affine_only,
        "direct": direct,
        "voxel_size": voxel_size,
        "scale": scale,
        "fwhm": _parse_widths(fwhm),
        "mask": mask,
        "measure": measure,
        "correct_bias": correct_bias,
        "scaling": scaling,
        "covariates": covariate,
        "paired_by": paired_by,
        "variance": variance,
        "threshold": threshold,
        "extent": extent,
        "inference": inference,
        "permutations": permutations,
        "seed": seed,
        "cluster_measure": cluster_measure,
        "blocks": blocks,
        "regions": options.selection(regions),
        "sides": not both_sides,
        "formula": formula,
        "contrasts": contrast,
        "image_column": image_column,
        "only": options.filters(only),
        "lesion": lesion,
        "modality": modality,
        "mri": mri,
        "frames": frames,
        "window": window,
        "suv": suv,
        "activity_unit": activity_unit,
        "delay": delay,
        "isotope": isotope,
        "glucose": glucose,
        "reference": reference,
    }
    if check:
        _print_design(workflow.check_design(table, compare, **settings), as_json)
        return
    if out is None:
        raise InputError("Give the results folder with --out DIR.")
    analysis = workflow.analyse(table, compare, out=out, overwrite=overwrite, **settings)
    options.print_analysis(analysis, as_json)


def demo(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="[default: rodentspm-demo]")] = None,
    sections: Annotated[bool, typer.Option("--sections", help="A study of film sections.")] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Analyse a simulated study, and show what was planted and found."""
    from rodentspm.analysis.demo import run_demo

    result = run_demo(
        out or Path("rodentspm-demo" + "-sections" * sections), sections=sections, overwrite=overwrite
    )
    options.print_analysis(result.analysis)
    print(f"\nPlanted: {result.planted}.\nFound:   {result.found}.")
    if not result.succeeded:
        print("That is not the planted region: this installation gives wrong results.")
        raise typer.Exit(1)


def _parse_widths(text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        widths = [float(part) for part in text.split(",")]
    except ValueError:
        widths = []
    if len(widths) not in (1, 3):
        raise InputError(
            f"--fwhm takes millimetres as 0.4 or as 0.2,0.9,0.2, with decimal points, not '{text}'."
        )
    return widths


def _print_design(design: "pd.DataFrame", as_json: bool) -> None:
    if as_json:
        print(
            json.dumps(
                {
                    "scans": list(design.index),
                    "columns": list(design),
                    "matrix": design.to_numpy().tolist(),
                    **design.attrs,
                }
            )
        )
        return
    print(design.rename_axis(None).to_string(float_format="{:z.4g}".format))
    print(
        "\nGroups: " + "; ".join(f"{name} ({count} scans)" for name, count in design.attrs["groups"].items())
    )
    for name, weights in design.attrs["contrasts"].items():
        rows = weights if isinstance(weights[0], list) else [weights]
        print(f"Contrast {name}: [{'; '.join(' '.join(f'{weight:z.3g}' for weight in row) for row in rows)}]")
    print(*design.attrs["confounds"], "The table and the headers are in order.", sep="\n")
