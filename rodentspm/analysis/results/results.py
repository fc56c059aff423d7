"""New questions to a finished analysis, with no refit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rodentspm.analysis.results.findings import Analysis, describe, save_finding
from rodentspm.analysis.results.inference import Inference, open_folder, require_contrast_numbers
from rodentspm.analysis.results.questions import Question, report_name, short_digest
from rodentspm.analysis.results.report_content import report_findings
from rodentspm.analysis.results_folder import BETWEEN, SPM_MAT
from rodentspm.analysis.settings import default_threshold
from rodentspm.spaces.template_set import read_space
from rodentspm.stats.design.formula import Layout
from rodentspm.stats.design.matrix import Contrast
from rodentspm.stats.design.named_contrasts import column_contrast, named_contrasts
from rodentspm.stats.inference import small_volume
from rodentspm.stats.inference.permuted_table import InferenceMethod
from rodentspm.stats.inference.table import Threshold
from rodentspm.support.errors import InputError, require_between, require_choice, unknown_name
from rodentspm.support.files import PathLike, paths_among
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.text_table import fold_text

_CORRECTIONS: dict[str, Any] = {"none": "uncorrected", "fwe": "fwe", "fdr": "fdr"}
_OF_THE_METHOD = ("inference", "permutations", "seed", "cluster_measure")
_OPTIONS = (
    *_OF_THE_METHOD,
    "blocks",
    "sphere",
    "box",
    "region",
    "side",
    "volume",
    "atlas",
    "scale",
    "replace_paths",
)


def results(
    folder: PathLike,
    contrasts: str | int | Sequence[str | int] = (),
    *,
    weights: Mapping[str, Sequence[float] | Sequence[Sequence[float]]] | None = None,
    threshold: float | None = None,
    correction: str = "none",
    extent: int | None = None,
    **options: Any,
) -> Analysis:
    """Give tables and a report for a finished analysis, ours or SPM's. Their names follow from the question.

    What is left out stays as `analyse` had it; for another folder it is p < 0.001 by random fields.

    Parameters
    ----------
    folder
        The results folder, or its SPM.mat.
    contrasts
        Numbers or names of its contrasts, or new ones in words, such as "ko > wt". By default, all that it
        has.
    weights
        New contrasts by name: a row of weights for t, or a list of rows for F. They are added to SPM.mat.
    threshold
        A p-value or, above 1, a value of the statistic.
    correction
        What that p-value is corrected for over voxels: "none", "fwe" or "fdr".
    extent
        The fewest voxels in a listed cluster.

    Other Parameters
    ----------------
    sphere : (x, y, z, radius), box : (x, y, z, width, length, height)
        A small volume, in true mm.
    region : str, side : "both", "left" or "right"
        An atlas region as the small volume.
    volume : path or image
        A mask as the small volume.
    inference, permutations, seed, cluster_measure
        As for `analyse`.
    blocks : str or list
        A column of the subject table, a label for each scan, or "none".
    atlas, scale, replace_paths
        As for `run`, for a folder that does not say.
    """
    for name in options:
        if name not in _OPTIONS:
            raise unknown_name("option", name, [*_OPTIONS, "weights", "threshold", "correction", "extent"])
    options = {name: value for name, value in options.items() if value is not None}
    with collected_warnings() as warnings:
        inference, record = open_folder(
            folder, *(options.get(name) for name in ("atlas", "scale", "replace_paths"))
        )
        settings = record.get("settings", {})
        method = _method(options, settings, record.get("columns", {}), len(inference.scans.names))
        height = _threshold(
            threshold, correction, settings.get("extent", 0) if extent is None else extent, method, settings
        )
        volume = _search_volume(inference, options)
        wanted = [contrasts] if isinstance(contrasts, str | int) else list(contrasts)
        questions = [
            Question([number], height, method, volume=volume, place=_place(options))
            for number in _numbers(inference, wanted, weights or {}, record)
        ]
        findings = describe(inference, [question.answer(inference) for question in questions])
    stored = inference.stored
    if record:
        asked = {name: getattr(method, name) for name in _OF_THE_METHOD} | {
            "threshold": height.value,
            "correction": correction,
            "extent": height.extent,
        }
        record["settings"] |= asked | {
            "blocks": None if method.blocks is None else str(options.get("blocks", settings.get("blocks")))
        }
    if not (wanted or weights) and (stored.folder / BETWEEN / SPM_MAT).exists():
        log.info("The contrasts between animals are in %s. Ask that folder too.", stored.folder / BETWEEN)
    # A batch's table for the same question is in header units.
    suffix = "_mm" * (inference.frame.scale != 1)
    if inference.atlas and inference.atlas.name != (
        settings.get("atlas") or read_space(inference.atlas.space).get("atlas")
    ):
        suffix = f"_atlas-{short_digest(np.array([inference.atlas.name]))}{suffix}"
    names = [question.name + suffix for question in questions]
    saved = [
        save_finding(finding, inference, stored.maps, name)
        for finding, name in zip(findings, names, strict=True)
    ]
    report = report_findings(stored.folder / report_name(names), inference, findings, warnings, record)
    return Analysis(
        stored.folder, report, saved, list(dict.fromkeys([*record.get("lasting_warnings", ()), *warnings]))
    )


def _method(
    options: dict[str, Any], settings: dict[str, Any], columns: dict[str, list[str]], scans: int
) -> InferenceMethod:
    same = options.get("inference", settings.get("inference")) == settings.get("inference")
    kept = {
        name: settings[name]
        for name in _OF_THE_METHOD
        if name in settings and (same or name != "cluster_measure")
    }
    blocks = options.get("blocks", settings.get("blocks"))
    if blocks == "none":
        blocks = None
    elif blocks is not None and options.get("inference", settings.get("inference", "rft")) == "rft":
        raise InputError(
            "Random fields cannot respect blocks, such as litters. Use --inference permutation or, to "
            "ignore them, --blocks none."
        )
    if isinstance(blocks, str):
        by_name = {fold_text(name): cells for name, cells in columns.items()}
        if fold_text(blocks) not in by_name and blocks.count(",") != scans - 1:
            raise InputError(
                f"--blocks takes a column of the subject table, or {scans} labels with commas, not "
                f"'{blocks}'."
            )
        blocks = [fold_text(label) for label in by_name.get(fold_text(blocks)) or blocks.split(",")]
        if not all(blocks):
            raise InputError(f"Scan {blocks.index('') + 1} has no label for --blocks. Give every scan one.")
    return InferenceMethod(
        **kept | {name: options[name] for name in _OF_THE_METHOD if name in options},
        blocks=None if blocks is None else np.array(blocks),
    )


def _threshold(
    value: float | None, correction: str, extent: float, method: InferenceMethod, settings: dict[str, Any]
) -> Threshold:
    require_choice("--correction", correction := correction.lower(), _CORRECTIONS)
    require_between("--extent", extent, -1)
    tfce = method.inference == "tfce"
    if tfce and correction == "fdr":
        raise InputError("TFCE is corrected for family-wise error. Leave out --correction.")
    if value is None:
        alike = correction == "none" and settings and tfce == (settings["inference"] == "tfce")
        value = (
            settings["threshold"]
            if alike
            else 0.05
            if correction != "none"
            else default_threshold(method.inference)
        )
    if value > 1 and correction == "none" and not tfce and np.isfinite(value):
        return Threshold(value, "statistic", extent)
    require_between("--threshold, a p-value,", value, 0, 1)
    return Threshold(value, "tfce" if tfce else _CORRECTIONS[correction], extent)


def _place(options: dict[str, Any]) -> str:
    """The small volume in words."""
    if "region" in options:
        return f"{options['region']}, {options.get('side', 'both')} side" + "s" * (
            options.get("side", "both") == "both"
        )
    shape = next((name for name in ("sphere", "box") if name in options), None)
    if shape:
        numbers = [f"{number:g}" for number in np.ravel(options[shape])]
        size = "radius " * (shape == "sphere") + " x ".join(numbers[3:])
        return f"a {shape} of {size} mm at {', '.join(numbers[:3])}"
    return "".join(path.name for path in paths_among([options.get("volume")]))


def _search_volume(inference: Inference, options: dict[str, Any]) -> small_volume.SearchVolume | None:
    given = [name for name in ("sphere", "box", "region", "volume") if name in options]
    if len(given) > 1 or ("side" in options and given != ["region"]):
        raise InputError("A small volume is one of --sphere, --box, --volume, and --region with its --side.")
    if not given:
        return None
    (kind,), model = given, inference.model
    if kind == "region":
        return inference.region(options[kind], options.get("side", "both"))
    if kind == "volume":
        return small_volume.from_mask(model, inference.mask_image(options[kind]))
    numbers = np.array(options[kind], float).ravel()
    if (
        numbers.size != {"sphere": 4, "box": 6}[kind]
        or not np.isfinite(numbers).all()
        or numbers[3:].min() <= 0
    ):
        raise InputError(
            f"--{kind} takes x, y and z, then {'a radius' if kind == 'sphere' else 'three sides'} above 0, "
            "in true mm."
        )
    return (
        small_volume.sphere(model, numbers[:3], numbers[3])
        if kind == "sphere"
        else small_volume.box(model, numbers[:3], numbers[3:])
    )


def _numbers(
    inference: Inference, wanted: list[str | int], weights: Mapping[str, Any], record: dict[str, Any]
) -> list[int]:
    """The contrasts' numbers. Those that are new are stored, once all are known to be sound."""
    stored, model = inference.stored, inference.model
    known = stored.contrasts
    chosen = [contrast for one in wanted for contrast in _resolve(one, known, inference, record)]
    for name, rows in weights.items():
        try:
            matrix = np.array(rows, float, ndmin=1)
        except (TypeError, ValueError):
            raise InputError(f"The weights of '{name}' must be numbers, in rows of equal length.") from None
        chosen.append(Contrast(str(name), matrix, "F" if matrix.ndim > 1 else "T"))
    if not (chosen or known):
        raise InputError(f"{stored.folder} has no contrasts yet. Give one with --contrast or --weights.")
    for contrast in chosen:
        try:
            model.design.contrast_rows(contrast)
        except InputError as error:
            if "cannot be estimated" not in str(error) or "block" not in model.design.roles:
                raise
            between = stored.folder / BETWEEN
            way = f"Ask {between}" if between.exists() else "Name it with --contrast in 'analyse'"
            raise InputError(
                f"The contrast '{contrast.name}' is not one within animals. {way} to compare their means; "
                "for one visit, run 'analyse' with --only COLUMN=VALUE."
            ) from None
    for contrast in chosen:
        if not any(map(contrast.same_as, known)):
            log.info("Contrast %d: %s", stored.add_contrast(model.test(contrast)), contrast.name)
            for row in model.design.contrast_rows(contrast):
                log.info(
                    "  %s",
                    "; ".join(
                        f"{weight:+.3g} {name}"
                        for weight, name in zip(row, model.design.columns, strict=True)
                        if weight
                    ),
                )
            known.append(contrast)
            stored.save()
    return list(
        dict.fromkeys(1 + list(map(contrast.same_as, known)).index(True) for contrast in chosen or known)
    )


def _resolve(
    question: str | int, known: list[Contrast], inference: Inference, record: dict[str, Any]
) -> list[Contrast]:
    if isinstance(question, int) or question.strip().isdecimal():
        require_contrast_numbers([int(question)], known)
        return [known[int(question) - 1]]
    if named := [contrast for contrast in known if fold_text(contrast.name) == fold_text(question)]:
        return named
    if layout := record.get("layout"):
        return named_contrasts(question, Layout(list(map(tuple, layout["terms"])), layout["variables"]))
    return [column_contrast(question, inference.model.design)]
