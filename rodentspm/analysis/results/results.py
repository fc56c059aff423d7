"""New questions to a finished analysis, with no refit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rodentspm.analysis.estimate.record import recorded_checks
from rodentspm.analysis.results.analysis import Analysis, ContrastResults
from rodentspm.analysis.results.contrast_choice import choose_contrasts
from rodentspm.analysis.results.findings import make_findings, save_finding
from rodentspm.analysis.results.inference import Inference, open_folder
from rodentspm.analysis.results.questions import Question, name_part, report_name
from rodentspm.analysis.results.report_content import all_warnings, report_findings, summarise
from rodentspm.analysis.results.scan_checks import check_scans
from rodentspm.analysis.results.search_volume import choose_small_volume
from rodentspm.analysis.results_folder import BETWEEN, SPM_MAT
from rodentspm.analysis.settings import CORRECTED_THRESHOLD, default_threshold
from rodentspm.images.reading import ImageLike
from rodentspm.spaces.template_set import read_space
from rodentspm.stats.inference.permuted_table import InferenceMethod
from rodentspm.stats.inference.table import Threshold
from rodentspm.support.arguments import argument, explains_unknown_arguments
from rodentspm.support.errors import InputError, require_between, require_choice
from rodentspm.support.files import PathLike
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.text_table import fold_text

_THRESHOLD_KINDS: dict[str, Any] = {"none": "uncorrected", "fwe": "fwe", "fdr": "fdr"}
_METHOD_OPTIONS = ("inference", "permutations", "seed", "cluster_measure")


@explains_unknown_arguments
def results(
    folder: PathLike,
    contrasts: str | int | Sequence[str | int] = (),
    *,
    weights: Mapping[str, Sequence[float] | Sequence[Sequence[float]]] | None = None,
    threshold: float | None = None,
    correction: str = "none",
    extent: int | None = None,
    sphere: Sequence[float] | None = None,
    box: Sequence[float] | None = None,
    region: str | None = None,
    side: str | None = None,
    volume: ImageLike | None = None,
    inference: str | None = None,
    permutations: int | None = None,
    seed: int | None = None,
    cluster_measure: str | None = None,
    blocks: str | Sequence[object] | None = None,
    atlas: str | None = None,
    scale: float | None = None,
    replace_paths: Mapping[str, PathLike] | None = None,
) -> Analysis:
    """Ask a finished analysis, from rodentspm or from SPM, for new tables and a report, with no refit.

    The files' names follow from the question, so no earlier answer is replaced. An option that is None stays
    as `analyse` had it. For any other folder the default is p < 0.001, by random fields.

    Parameters
    ----------
    folder
        The results folder, or its SPM.mat.
    contrasts
        The numbers or names of its contrasts, or new ones in words, such as "ko > wt". By default, all that
        it has.
    weights
        New contrasts by name: a row of weights for t, or a list of rows for F. They are added to SPM.mat.
    threshold
        A p-value or, above 1, a value of the statistic. With a `correction` the default is 0.05.
    correction
        What that p-value is corrected for over voxels: "none", "fwe" or "fdr".
    extent
        The fewest voxels in a listed cluster.
    sphere
        A small volume to search in, as (x, y, z, radius) in true mm.
    box
        A small volume, as (x, y, z, width, length, height) in true mm.
    region
        An atlas region as the small volume, such as "HIP" or "hippocampus".
    side
        The side of that region: "both" (the default), "left" or "right".
    volume
        A mask in the results' space as the small volume.
    inference, permutations, seed, cluster_measure
        How p-values are found, as for `analyse`.
    blocks
        What permutation respects: a column of the subject table, a label for each scan, or "none". By
        default they are those of `analyse` or of the batch.
    atlas
        The atlas that names the clusters. Images that name no space are taken to lie in this atlas's.
    scale
        The header units to a true millimetre, for a folder that does not say.
    replace_paths
        New starts for the paths of the scans in an SPM.mat from another computer, as `{old: new}`.

    Returns
    -------
    Analysis
        A result for each contrast that was asked for, and the path of their report.

    Examples
    --------
    >>> import rodentspm
    >>> from rodentspm.simulation.studies import simulate_normalised_study
    >>> table = simulate_normalised_study()
    >>> first = rodentspm.analyse(table, ("group", "treated", "control"), normalised=True, out="results")
    >>> again = rodentspm.results("results", "treated > control", correction="fwe", region="CP", side="left")
    >>> again.contrasts[0].table.region[0]
    'Caudoputamen'
    """
    method_options = {
        "inference": inference,
        "permutations": permutations,
        "seed": seed,
        "cluster_measure": cluster_measure,
    }
    asked_for = [contrasts] if isinstance(contrasts, str | int) else list(contrasts)
    with collected_warnings() as warnings:
        analysis, record = open_folder(folder, atlas, scale, replace_paths)
        recorded = record.get("settings", {})
        if blocks is None:
            blocks = recorded.get("blocks") or _blocks_of_batch(analysis, method_options, correction.lower())
        method = _choose_method(method_options, blocks, record, len(analysis.scans.names))
        chosen_threshold = _choose_threshold(threshold, correction.lower(), extent, method, recorded)
        within = choose_small_volume(
            analysis, sphere=sphere, box=box, region=region, side=side, volume=volume
        )
        blocks_name = blocks if isinstance(blocks, str) and "," not in blocks else ""
        answers = [
            Question([number], chosen_threshold, method, within=within, blocks_name=blocks_name).answer(
                analysis
            )
            for number in choose_contrasts(analysis, asked_for, weights or {}, record)
        ]
        findings = make_findings(analysis, answers)
        checks = check_scans(analysis, answers, findings, recorded_checks(record), record.get("columns", {}))

    stored = analysis.stored
    if not (asked_for or weights) and (stored.folder / BETWEEN / SPM_MAT).exists():
        log.info("The contrasts between animals are in %s. Ask that folder too.", stored.folder / BETWEEN)
    suffix = _name_suffix(analysis, recorded)
    names = [
        answer.question.free_name(finding.table, stored.folder, suffix)
        for answer, finding in zip(answers, findings, strict=True)
    ]
    saved = ContrastResults(
        save_finding(finding, analysis, stored.maps, name)
        for finding, name in zip(findings, names, strict=True)
    )
    if record:  # the report describes this question, and not the first
        record["settings"] |= _as_settings(method, chosen_threshold, correction, blocks)
    summary = summarise(analysis, findings, checks, record)
    report = report_findings(stored.folder / report_name(names), analysis, summary, warnings, record)
    return Analysis(stored.folder, report, saved, all_warnings(record, warnings), _summary=summary)


def _blocks_of_batch(analysis: Inference, given: dict[str, Any], correction: str) -> list[int] | None:
    """Return the blocks that a batch gave this analysis, and make permutation the default in `given`."""
    blocks = analysis.stored.blocks
    if blocks is None:
        return None
    if given["inference"] == "rft" or (given["inference"] is None and correction == "fdr"):
        log.warning(
            "A batch gave this analysis blocks, such as litters, which random fields cannot respect. So "
            "these p-values may be too small. Use %s, or give %s if the scans are independent.",
            argument("inference", "permutation"),
            argument("blocks", "none"),
        )
        return None
    given["inference"] = given["inference"] or "permutation"
    log.info("The batch's blocks are kept, by permutation. %s ignores them.", argument("blocks", "none"))
    return blocks.tolist()


def _choose_method(
    given: dict[str, Any], blocks: str | Sequence[object] | None, record: dict[str, Any], scans: int
) -> InferenceMethod:
    """Return how p-values are found: by the options that are `given`, or else as recorded."""
    recorded = record.get("settings", {})
    options = {name: recorded[name] for name in _METHOD_OPTIONS if name in recorded}
    if given["inference"] not in (None, recorded.get("inference")):
        options.pop("cluster_measure", None)  # it belonged to the other kind of inference
    options |= {name: value for name, value in given.items() if value is not None}

    if blocks is None or (isinstance(blocks, str) and blocks == "none"):
        return InferenceMethod(**options)
    if options.get("inference", "rft") == "rft":
        raise InputError(
            f"Random fields cannot respect blocks, such as litters. Use "
            f"{argument('inference', 'permutation')} or, to ignore them, {argument('blocks', 'none')}."
        )
    labels = _block_labels(blocks, record.get("columns", {}), scans) if isinstance(blocks, str) else blocks
    return InferenceMethod(**options, blocks=np.array(labels))


def _block_labels(text: str, columns: dict[str, list[str]], scans: int) -> list[str]:
    """Read each scan's block from the column that `text` names, or from `text` itself between commas."""
    cells = {fold_text(title): cells for title, cells in columns.items()}.get(fold_text(text))
    if cells is None:
        cells = text.split(",")
        if len(cells) != scans:
            raise InputError(
                f"{argument('blocks')} takes a column of the subject table, or {scans} labels with commas, "
                f"not '{text}'."
            )
    labels = [fold_text(cell) for cell in cells]
    if not all(labels):
        raise InputError(
            f"Scan {labels.index('') + 1} has no label for {argument('blocks')}. Give every scan one."
        )
    return labels


def _choose_threshold(
    value: float | None,
    correction: str,
    extent: int | None,
    method: InferenceMethod,
    recorded: dict[str, Any],
) -> Threshold:
    require_choice(argument("correction"), correction, _THRESHOLD_KINDS)
    if extent is None:
        extent = recorded.get("extent", 0)
    require_between(argument("extent"), extent, -1)
    is_tfce = method.inference == "tfce"
    if is_tfce and correction == "fdr":
        raise InputError(f"TFCE is corrected for family-wise error. Leave out {argument('correction')}.")
    if value is None:
        value = _default_height(correction, method, recorded)
    if 1 < value < np.inf and correction == "none" and not is_tfce:
        return Threshold(value, "statistic", extent)
    require_between(f"{argument('threshold')}, a p-value,", value, 0, 1)
    return Threshold(value, "tfce" if is_tfce else _THRESHOLD_KINDS[correction], extent)


def _default_height(correction: str, method: InferenceMethod, recorded: dict[str, Any]) -> float:
    """Return the recorded p-value where it means the same here, and otherwise the usual one."""
    if correction != "none":
        return CORRECTED_THRESHOLD
    if recorded and (method.inference == "tfce") == (recorded["inference"] == "tfce"):
        return float(recorded["threshold"])
    return default_threshold(method.inference)


def _as_settings(
    method: InferenceMethod, threshold: Threshold, correction: str, blocks: object
) -> dict[str, Any]:
    return {
        **{name: getattr(method, name) for name in _METHOD_OPTIONS},
        "threshold": threshold.value,
        "correction": correction,
        "extent": threshold.extent,
        "blocks": None if method.blocks is None else str(blocks),
    }


def _name_suffix(analysis: Inference, recorded: dict[str, Any]) -> str:
    """Tell these files from those of the same question under another atlas, or from a batch."""
    suffix = ""
    atlas = analysis.atlas
    if atlas and atlas.name != (recorded.get("atlas") or read_space(atlas.space).get("atlas")):
        suffix += f"_atlas-{name_part(atlas.name)}"
    if analysis.frame.scale != 1:  # a batch's table is in header units
        suffix += "_mm"
    return suffix
