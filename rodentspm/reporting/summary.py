"""The first screen of a report, and the terminal's last lines: what was found, and whether to trust it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rodentspm.reporting.finding import Finding
from rodentspm.reporting.wording import EffectWords, measure_words
from rodentspm.spaces.everyday_names import familiar_name
from rodentspm.stats.inference.significance import SIGNIFICANT_Q
from rodentspm.support.checklist import Check
from rodentspm.support.errors import counted

_MOST_GROUPS = 8  # whose sizes are listed: more would swamp the sentence
_MOST_REGIONS = 8  # in one sentence; the table has the rest


@dataclass(frozen=True, eq=False)
class Summary:
    """What was `compared` in a sentence, the `findings`, sentences on whole `regions`, and the `checks`."""

    compared: str
    findings: Sequence[Finding]
    regions: Sequence[str]
    checks: Sequence[Check]

    @property
    def rules(self) -> list[str]:
        """What a cluster needed to be called significant, where its random-field q-value was not enough."""
        return list(dict.fromkeys(filter(None, (finding.rule() for finding in self.findings))))

    @property
    def failed(self) -> list[Check]:
        """The checks that found a problem."""
        return [check for check in self.checks if check.problems]

    @property
    def passed(self) -> str:
        """A sentence that names the checks which found nothing, if there are any."""
        names = [check.name for check in self.checks if not check.problems]
        return f"Checks passed: {', '.join(names)}." if names else ""

    @property
    def verdict(self) -> str:
        """A sentence that says whether any check failed."""
        if not self.failed:
            return "No check of the study failed."
        names = ", ".join(check.name for check in self.failed)
        return f"{counted(len(self.failed), 'check')} of the study failed: {names}."

    def __str__(self) -> str:
        problems = [f"  {problem}" for check in self.failed for problem in check.problems]
        lines = [
            self.compared,
            *map(str, self.findings),
            *self.rules,
            *self.regions,
            self.passed,
            self.verdict,
        ]
        return "\n".join([*filter(None, lines), *problems])


def describe_comparison(settings: Mapping[str, Any], groups: Sequence[str]) -> str:
    """Say what was compared, in how many animals. `settings` are those of `analyse`, or only a few."""
    sizes = Counter(groups)
    listed = "; ".join(f"{group}: {size}" for group, size in sizes.items())
    by_group = f" ({listed})" if 1 < len(sizes) <= _MOST_GROUPS else ""
    if "measure" not in settings:
        return f"The model has {len(groups)} scans{by_group}."

    noun = measure_words(settings["measure"]).noun.capitalize()
    covariates = f", adjusted for {' and '.join(settings['covariates'])}" if settings["covariates"] else ""
    if settings["formula"]:
        animal_count = settings.get("animals", len(groups))
        scans = f"{len(groups)} scans{by_group} of " if animal_count < len(groups) else ""
        animals = f"{animal_count} animals{'' if scans else by_group}"
        return f"{noun} was tested by the model '{settings['formula']}', in {scans}{animals}{covariates}."
    (first, first_size), (second, second_size) = sizes.items()
    if settings["paired_by"]:
        return f"{noun} was compared between {first} and {second}, within {first_size} pairs{covariates}."
    return (
        f"{noun} was compared between {first} ({first_size} animals) and {second} ({second_size} animals)"
        f"{covariates}."
    )


def describe_regions(tests: pd.DataFrame, findings: Sequence[Finding], measure: str | None) -> list[str]:
    """Say which whole regions differ, and by how much, for each contrast that has a significant cluster.

    Unlike a cluster's, a region's effect is neither smoothed nor chosen for its size. Regions make no finding
    by themselves here, since that would give chance a second try.
    """
    if not len(tests):
        return []
    significant_tests = tests[(tests.q_fdr < SIGNIFICANT_Q) & tests.percent.notna()]
    of_measure = significant_tests[
        significant_tests.measure == ("volume" if measure == "jacobian" else "mean")
    ]
    sentences = []
    for finding in findings:
        # A region's test is two-sided, and bears the name of the first direction.
        directions = [
            other
            for other in findings
            if finding.result.statistic.contrast.opposes(other.result.statistic.contrast)
        ]
        if not any(len(each.leading) for each in (finding, *directions)):
            continue
        of_contrast = of_measure[of_measure.contrast == finding.title]
        for sign in (-1, 1):
            changed = of_contrast[sign * of_contrast.percent > 0]
            if len(changed):
                sentences.append(_describe_changes(changed, finding.title, finding.words, sign))
    return sentences


def _describe_changes(tests: pd.DataFrame, contrast: str, words: EffectWords, sign: int) -> str:
    """List the regions that change in one direction, the most changed first. Two sides give their mean."""
    changes = []
    for region, sides in tests.groupby("region", sort=False):
        side = "" if len(sides) > 1 or sides.hemisphere.iloc[0] == "both" else f"{sides.hemisphere.iloc[0]} "
        changes.append((abs(sides.percent.mean()), f"{side}{familiar_name(str(region))}"))
    changes.sort(reverse=True)
    listed = ", ".join(
        f"{name} by {percent:.2g}%" if percent < 10 else f"{name} by {percent:.0f}%"
        for percent, name in changes[:_MOST_REGIONS]
    )
    more = f", and {len(changes) - _MOST_REGIONS} more" if len(changes) > _MOST_REGIONS else ""
    scope = "" if words.plus else f" ({contrast})"
    verb = "have" if " " in words.measure.more else "are"
    return f"Whole regions that {verb} {words.direction(sign)}{scope}: {listed}{more}."
