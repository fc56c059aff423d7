"""Whether the groups' globals differ, and a scale factor that their differences do not bias.

The unbiased factor follows the idea of Nie et al. 2018 (Neuroscience Bulletin 34:833): the voxels that differ
are left out of the global.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rodentspm.stats.design.matrix import Contrast, Design, indicators, pseudo_inverse, rank, residual_former
from rodentspm.stats.model.effects import EffectSize
from rodentspm.stats.model.scan_store import ScanStore
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

# When to warn.
_GLOBALS_DIFFER_P = 0.01  # two-sided: all the checks of a study together must stay under 0.05
_BIAS_P = 0.01  # two-sided, likewise
_NOTABLE_BIAS = 1.0  # percent: a smaller bias may be significant, but seldom paints enough to matter
_NOTABLE_RANGE = 0.01  # of the ratios of plain to unbiased globals: the same 1%, for contrasts with no size

# The search for unbiased globals.
_VOXEL_DIFFERS_P = 0.05  # the uncorrected p-value under which a voxel is left out
_MOST_LEFT_OUT = 0.9  # share of the voxels: a tenth stays in even if all differ, so that there is a mean
_SAMPLE_VOXELS = 40_000  # at most about so many are held in memory; more would barely change a mean
_MOST_ROUNDS = 100  # ends the search if voxels at the threshold keep going in and out
_SETTLED = 1e-5  # the search ends once a round changes the globals' ratios by less than this

_ROUNDING = 1e-12  # relative: a smaller entry of a matrix, or sum of squares, is taken for zero
_BLOCK_MEAN_DECIMALS = 12  # so that the block means of a centred covariate can be exactly zero
_LEAST_VARIANCE = 1e-300  # only keeps values that are all zero from being divided by zero


@dataclass(frozen=True)
class GlobalsTest:
    """One contrast of the scans' globals: its two-sided `p`, and its size in `percent` where it has one."""

    contrast: str
    p: float
    percent: float | None

    def __str__(self) -> str:
        size = "" if self.percent is None else f"{self.percent:+z.1f}%, "
        return f"{self.contrast}: {size}p = {self.p:.2g}"


def without_opposites(contrasts: Sequence[Contrast]) -> list[Contrast]:
    """Leave out each contrast that only reverses an earlier one, since a two-sided test covers both."""
    distinct: list[Contrast] = []
    for contrast in contrasts:
        if not any(map(contrast.opposes, distinct)):
            distinct.append(contrast)
    return distinct


def compare_globals(
    globals_: np.ndarray,
    design: Design,
    contrasts: Sequence[Contrast],
    blocks: np.ndarray | None = None,
    *,
    signed: bool = False,
) -> list[GlobalsTest]:
    """Test each contrast on the scans' globals (scans,), by ordinary least squares.

    `blocks` has a label for each scan. A contrast between blocks is tested on the blocks' means, and is left
    out if there are too few of them. The globals of `signed` images have no level that a percentage could
    refer to, even if all are above 0.
    """
    tests = []
    for contrast in without_opposites(contrasts):
        try:
            values, tested_design = _independent_values(globals_, design, contrast, blocks)
            projector = effect_projector(tested_design, tested_design.contrast_rows(contrast))
            effect_size = EffectSize.of(design, contrast)
        except InputError:  # there are too few blocks for a test
            continue
        percent = None
        if effect_size and effect_size.is_difference and globals_.min() > 0 and not signed:
            difference = effect_size.weights @ pseudo_inverse(tested_design.matrix) @ values
            percent = float(100 * difference / globals_[effect_size.baseline].mean())
        p = float(f_test(values[:, None], projector, tested_design)[0])
        tests.append(GlobalsTest(contrast.name, p, percent))
    return tests


def explained_share(values: np.ndarray, design: Design, contrast: Contrast) -> float:
    """Return the share of the variance of `values` (scans,) that a contrast alone explains: partial R2."""
    explained = np.square(effect_projector(design, design.contrast_rows(contrast)) @ values).sum()
    residual = np.square(residual_former(design.matrix) @ values).sum()
    return float(explained / (explained + residual + _LEAST_VARIANCE))


def warn_of_globals(tests: Sequence[GlobalsTest], adjusted: bool, consequence: str = "") -> None:
    """Warn of each test in which the globals differ. `adjusted` says that the model adjusts for them."""
    if adjusted:
        usual = (
            "Adjusting for them can paint a false, opposite effect in the rest of the brain. "
            f"{scaling_advice()}"
        )
    else:
        usual = (
            "A finding may be a part of that difference of the whole brain. To find what differs beyond it, "
            f"give {argument('scaling', 'ancova')}."
        )
    for test in tests:
        if test.p <= _GLOBALS_DIFFER_P:
            log.warning(
                "The globals differ (%s). A global is a scan's mean over the brain. %s",
                test,
                consequence or usual,
            )


def warn_of_biased_globals(
    globals_: np.ndarray,
    unbiased: np.ndarray,
    design: Design,
    contrasts: Sequence[Contrast],
    blocks: np.ndarray | None,
) -> None:
    """Warn where a regional effect biases the globals, by testing their ratio to the `unbiased` globals.

    Unlike a test of the globals themselves, this sees through the scans' own gains.
    """
    ratios = globals_ / unbiased
    for test in compare_globals(ratios, design, contrasts, blocks):
        is_large = not test.percent or abs(test.percent) >= _NOTABLE_BIAS
        if test.p < _BIAS_P and is_large and np.ptp(ratios) > _NOTABLE_RANGE:
            log.warning(
                "The globals differ because part of the brain does (%s, beyond the rest of the brain). "
                "Adjusting for them paints a false, opposite effect of that size elsewhere. %s",
                test,
                scaling_advice(),
            )


def painted_effects(
    globals_: np.ndarray,
    unbiased: np.ndarray,
    design: Design,
    contrasts: Sequence[Contrast],
    blocks: np.ndarray | None,
) -> dict[str, float]:
    """Return by name the false effect in percent that biased globals paint, where they paint one."""
    tests = [
        test for each in contrasts for test in compare_globals(unbiased / globals_, design, [each], blocks)
    ]
    return {
        test.contrast: test.percent
        for test in tests
        if test.p < _BIAS_P and test.percent and test.percent > 0
    }


def unbiased_globals(
    store: ScanStore, mask: np.ndarray, design: Design, contrasts: Sequence[Contrast]
) -> tuple[np.ndarray, float]:
    """Return each scan's mean over the voxels of `mask` that no contrast finds to differ, and their share.

    This assumes that most of the brain is unchanged. Of a large mask, an even sample of the voxels is used.
    """
    step = 1 + int(mask.sum()) // _SAMPLE_VOXELS
    values = np.hstack([slab.owned_values[:, ::step] for slab in store.slabs(mask)])
    rows = np.vstack([design.contrast_rows(contrast) for contrast in contrasts])
    projector = effect_projector(design, rows)
    globals_ = _starting_globals(values, projector)
    for _ in range(_MOST_ROUNDS):
        p_values = f_test(values / globals_[:, None], projector, design)
        unchanged = p_values >= min(_VOXEL_DIFFERS_P, np.quantile(p_values, _MOST_LEFT_OUT))
        previous = globals_
        globals_ = values[:, unchanged].mean(axis=1)
        if np.ptp(globals_ / previous) < _SETTLED:
            break
    return globals_, float(np.mean(p_values >= _VOXEL_DIFFERS_P))


def scaling_advice() -> str:
    """Name the ways out of scaling by biased globals."""
    return f"Use {argument('scaling', 'unbiased')}, or a {argument('reference')} region."


def _independent_values(
    values: np.ndarray, design: Design, contrast: Contrast, blocks: np.ndarray | None
) -> tuple[np.ndarray, Design]:
    """Average the values and the design within `blocks`, if the contrast lies between the blocks."""
    if blocks is None:
        return values, design
    in_block = indicators(blocks.tolist())[0]
    to_block_means = (in_block / in_block.sum(axis=0)).T
    regressors = design.matrix @ design.contrast_rows(contrast).T
    if not np.allclose(in_block @ to_block_means @ regressors, regressors):
        return values, design
    block_matrix = (to_block_means @ design.matrix).round(_BLOCK_MEAN_DECIMALS)
    return to_block_means @ values, Design(block_matrix, design.columns)


def _starting_globals(values: np.ndarray, projector: np.ndarray) -> np.ndarray:
    """Return each scan's mean of `values` (scans, voxels), adjusted so that the median voxel has no effect.

    After scaling by the plain mean, every voxel may differ. The voxels that truly do cannot move the median.
    """
    means = values.mean(axis=1)
    relative = values / means[:, None]
    voxel_means = relative.mean(axis=0)
    positive = voxel_means > 0
    median_effect = np.median(projector @ relative[:, positive] / voxel_means[positive], axis=1)
    return means * (1 + median_effect)


def effect_projector(design: Design, rows: np.ndarray) -> np.ndarray:
    """Return the projection (scans, scans) onto the effect that a contrast's `rows` test."""
    scan_weights = rows @ pseudo_inverse(design.matrix)
    return np.eye(len(design.matrix)) - residual_former(scan_weights.T)


def f_test(values: np.ndarray, projector: np.ndarray, design: Design) -> np.ndarray:
    """Return the p-value of an effect, given by its `projector`, in each column of `values` (scans, N)."""
    explained_squares = np.square(projector @ values).sum(axis=0)
    residual_squares = np.square(residual_former(design.matrix) @ values).sum(axis=0)
    effect_df = rank(projector * (np.abs(projector) > _ROUNDING))
    # Without this floor, values that are equal but for rounding could give any F.
    variance_floor = _ROUNDING * np.square(values).sum(axis=0) + _LEAST_VARIANCE
    f_statistic = explained_squares / effect_df / (residual_squares / design.error_df + variance_floor)
    return special.fdtrc(effect_df, design.error_df, f_statistic)
