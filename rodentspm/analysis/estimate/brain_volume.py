"""Deciding what VBM does with each animal's brain volume, which decides the question that it answers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rodentspm.analysis.design.study import Study
from rodentspm.analysis.preprocess.preprocess_study import ScanSummary
from rodentspm.stats.checks.association import CONFOUNDED_P, NEARLY_THE_GROUP, is_harmful_covariate
from rodentspm.stats.model.global_checks import (
    GlobalsTest,
    compare_globals,
    explained_share,
    without_opposites,
)
from rodentspm.support.arguments import argument
from rodentspm.support.notices import log

_UNLIKE_VENTRICLES = 25  # percent of CSF: with less, their borders move by a small part of a voxel
_COMPARABLE_COVERAGE = 0.03  # of the brain: animals that cover parts more unlike have unlike volumes


class BrainVolumes(NamedTuple):
    """Each scan's brain volume in mm3, which of `BRAIN_VOLUME_USES` is made of it, and its tests in words."""

    volumes: np.ndarray
    use: str
    tests: list[str]

    @property
    def factors(self) -> np.ndarray:
        """The factor on each scan: 1, or what gives all brains the mean volume."""
        return (
            self.volumes.mean() / self.volumes if self.use == "proportional" else np.ones(len(self.volumes))
        )


class _Confound(NamedTuple):
    """The `share` of brain volume's variance that a contrast explains, and its `test` of that."""

    share: float
    test: GlobalsTest


def choose_brain_volume_use(study: Study, summaries: Sequence[ScanSummary]) -> BrainVolumes | None:
    """Test the brain volumes, and settle their use. Return None for a measure that has none."""
    if any(summary.brain_volume is None for summary in summaries):
        return None
    volumes = np.array([summary.brain_volume for summary in summaries], float)
    confounds = list(_confounds(study, volumes))
    harmful = [confound for confound in confounds if is_harmful_covariate(confound.share, confound.test.p)]
    worst = max(harmful, key=lambda confound: confound.share, default=None)

    use = _settle_use(study.settings.brain_volume, worst)
    if use != "none":
        _warn_of_unlike_coverage(study.names, summaries)
    _warn_of_unlike_ventricles(study, summaries)
    return BrainVolumes(volumes, use, [str(confound.test) for confound in confounds])


def _settle_use(asked: str | None, worst: _Confound | None) -> str:
    """Return the use that was `asked` for, or else the default, and warn if the `worst` confound matters."""
    if asked is None and worst and worst.share > NEARLY_THE_GROUP:
        log.warning(
            "%s As a covariate it would remove the effect, so the absolute amounts of grey matter are "
            "tested. For each place's share of the brain, give %s.",
            _describe(worst),
            argument("brain_volume", "proportional"),
        )
        return "none"
    use = asked or "covariate"
    if use == "covariate" and worst:
        log.warning(
            "%s As a covariate it hides much of any loss or gain. For the absolute amounts, give %s.",
            _describe(worst),
            argument("brain_volume", "none"),
        )
    return use


def _confounds(study: Study, volumes: np.ndarray) -> Iterator[_Confound]:
    """Hold the volumes against each contrast, within animals and between them."""
    model = study.model
    strata = [(model, volumes)]
    if model.between:
        strata.append((model.between, model.animal_means(volumes)))
    for stratum, values in strata:
        for contrast in without_opposites(stratum.contrasts):
            for test in compare_globals(values, stratum.design, [contrast]):
                yield _Confound(explained_share(values, stratum.design, contrast), test)


def _describe(confound: _Confound) -> str:
    return (
        f"Brain volume is confounded with the group ({confound.test}): they share {confound.share:.0%} of "
        "their variance."
    )


def _warn_of_unlike_ventricles(study: Study, summaries: Sequence[ScanSummary]) -> None:
    """Warn if the groups' ventricles differ so much that the tissue beside them is hard to match."""
    volumes = np.array([summary.csf_volume for summary in summaries], float)
    for _, test in _confounds(study, volumes):
        if test.p < CONFOUNDED_P and abs(test.percent or 0) > _UNLIKE_VENTRICLES:
            log.warning(
                "The volume of CSF differs (%s). Beside the larger ventricles, grey matter can seem to be "
                "gained, so doubt any gain there.",
                test,
            )


def _warn_of_unlike_coverage(names: Sequence[str], summaries: Sequence[ScanSummary]) -> None:
    """Warn if some scans lack more of the brain than others, which would pass for a smaller brain."""
    coverages = np.array([summary.quality.coverage if summary.quality else 1 for summary in summaries])
    if np.ptp(coverages) > _COMPARABLE_COVERAGE:
        log.warning(
            "The brain volumes cannot be compared: %s covers %.0f%% of the brain, and %s %.0f%%. Give %s.",
            names[int(coverages.argmin())],
            100 * coverages.min(),
            names[int(coverages.argmax())],
            100 * coverages.max(),
            argument("brain_volume", "none"),
        )
