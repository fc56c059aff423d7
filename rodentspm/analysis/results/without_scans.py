"""Asking a model's questions again without some of its scans, to see whether the findings survive."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress

import numpy as np

from rodentspm.analysis.results.findings import make_findings
from rodentspm.analysis.results.inference import Inference
from rodentspm.analysis.results.questions import Answer
from rodentspm.reporting.finding import Finding
from rodentspm.stats.model.glm import fit_model
from rodentspm.stats.model.scan_store import ScanStore
from rodentspm.support.errors import InputError, counted
from rodentspm.support.notices import silenced

_MOST_NAMED = 3  # clusters that are lost, or gained, in one sentence
_MUCH_CHANGED = 2  # a ratio of significant volumes: clusters that overlap are then no longer the same


def describe_without(
    scans: Sequence[int],
    pronoun: str,
    inference: Inference,
    answers: Sequence[Answer],
    findings: Sequence[Finding],
) -> str:
    """Fit the model again without these `scans`, and say what becomes of the significant clusters."""
    is_kept = ~np.isin(range(len(inference.scans.names)), scans)
    if any(finding.result.statistic.conjoined for finding in findings):
        return f"A conjunction is not tried without {pronoun}."
    if any(finding.result.statistic.replaced_files for finding in findings):
        return f"A map that another program made cannot be made again without {pronoun}."
    try:
        with silenced(), _fitted_without(inference, is_kept) as reduced:
            again = make_findings(reduced, [_ask_again(answer, reduced, is_kept) for answer in answers])
    except InputError:
        return f"The model cannot be fitted without {pronoun}, so every finding depends on {pronoun}."
    changes = list(filter(None, map(_describe_change, findings, again)))
    if changes:
        return f"The findings change without {pronoun}: {'; '.join(changes)}."
    if any(len(finding.leading) for finding in findings):
        return f"The findings survive without {pronoun}."
    return f"Nothing is significant, with or without {pronoun}."


@contextmanager
def _fitted_without(inference: Inference, is_kept: np.ndarray) -> Iterator[Inference]:
    """Fit the same design to the scans that are kept, which last until the `with` block ends."""
    model = inference.model
    scans = inference.scans
    components = [component[np.ix_(is_kept, is_kept)] for component in model.design.components]
    design = replace(
        model.design,
        matrix=model.design.matrix[is_kept],
        components=tuple(component for component in components if component.any()),
    )
    folder = inference.stored.folder
    with ScanStore(model.grid, model.mask, folder if folder.is_dir() else None) as store:
        for row in compress(scans.rows(), is_kept):
            store.add(model.unmask(row))
        kept_scans = replace(
            scans,
            names=list(compress(scans.names, is_kept)),
            groups=list(compress(scans.groups, is_kept)),
            globals=scans.globals[is_kept],
            rows=lambda: store.rows(model.mask),
        )
        yield inference.with_model(fit_model(store, design, model.mask, rules=model.rules), kept_scans)


def _ask_again(answer: Answer, reduced: Inference, is_kept: np.ndarray) -> Answer:
    question = answer.question
    if question.method.blocks is not None:
        question = replace(question, method=replace(question.method, blocks=question.method.blocks[is_kept]))
    return question.answer_for(reduced.model.test(answer.table.statistic.contrast), reduced, answer.title)


def _describe_change(before: Finding, after: Finding) -> str:
    """Say which significant clusters a contrast loses and gains, or nothing if they stay much the same."""
    phrases = []
    if lost := _unmatched_clusters(before, after):
        phrases.append(f"loses {lost}")
    if gained := _unmatched_clusters(after, before):
        phrases.append(f"gains {gained}")
    volume_before, volume_after = (
        each.clusters.volume_mm3[each.clusters.significant].sum() for each in (before, after)
    )
    if not phrases and max(volume_before, volume_after) > _MUCH_CHANGED * min(volume_before, volume_after):
        phrases.append(f"is significant in {volume_after:.3g} mm3, in place of {volume_before:.3g}")
    return f"'{before.title}' {' and '.join(phrases)}" if phrases else ""


def _unmatched_clusters(finding: Finding, other: Finding) -> str:
    """Describe the significant clusters of a finding that overlap none of another's."""
    overlapping = np.unique(finding.result.labels[np.isin(other.result.labels, other.leading.index)])
    numbers = [number for number in finding.leading.index if number not in overlapping]
    if not numbers:
        return ""
    clusters = counted(len(numbers), "significant cluster")
    if "heading" not in finding.clusters:
        return clusters
    return (
        f"{clusters} ({'; '.join(finding.clusters.heading[number - 1] for number in numbers[:_MOST_NAMED])})"
    )
