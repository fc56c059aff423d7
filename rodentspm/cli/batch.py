"""rodentspm run and rodentspm translate."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import rodentspm
from rodentspm.cli import options
from rodentspm.support.errors import InputError, counted
from rodentspm.support.files import write_text

Job = Annotated[Path, typer.Argument(metavar="JOB", help="An SPM batch: a .m, .mat or .json file.")]


def _list_modules(asked: bool) -> None:
    if asked:
        from rodentspm.batch.registry import MODULES

        print("\n".join(MODULES))
        raise typer.Exit


def run(
    job: Job,
    check: Annotated[bool, typer.Option("--check", help="Check the fields, and run nothing.")] = False,
    replace_path: options.ReplacePath = None,
    species: Annotated[
        str | None, typer.Option(metavar="NAME", help="mouse or rat. [default: inferred]")
    ] = None,
    scale: options.Scale = None,
    atlas: options.AtlasOfSpace = None,
    spm_defaults: Annotated[
        str | None,
        typer.Option(
            metavar="pet|fmri",
            help="The mode that SPM was started in, which decides its offset to the residual variance. "
            "[default: as the script says, else pet]",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    modules: Annotated[
        bool,
        typer.Option("--modules", callback=_list_modules, is_eager=True, help="List the supported modules."),
    ] = False,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Run a saved SPM batch."""
    steps = rodentspm.run(
        job,
        check=check,
        overwrite=overwrite,
        replace_paths=options.parse_replacements(replace_path),
        species=species,
        scale=scale,
        atlas=atlas,
        spm_defaults=spm_defaults,
    )
    if as_json:
        print(json.dumps([asdict(step) for step in steps]))
    elif check:
        print(*(f"{number}. {step.module}" for number, step in enumerate(steps, 1)), sep="\n")
        print("The fields are in order. Nothing was run.")
    else:
        for step in steps:
            for path in step.outputs.get("tables", []):
                print(f"Table: {path}")
            for path in step.outputs.get("report", []):
                print(f"Report: {path}")
        print(f"Done: {counted(len(steps), 'step')}.")


def translate(
    job: Job,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The script to write. [default: print it]")
    ] = None,
    replace_path: options.ReplacePath = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Turn a saved SPM batch into a Python script."""
    from rodentspm.batch.translate import translate as script_of

    if out and out.exists() and (not overwrite or out.resolve() == job.resolve()):
        raise InputError(f"{out} exists. Choose another --out or, unless it is the batch, give --overwrite.")
    script = script_of(job, out, options.parse_replacements(replace_path))
    print(write_text(out, script) if out else script.rstrip("\n"))
