"""Testing one value per scan in each of many regions, through statsmodels."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rodentspm.stats.design.matrix import Contrast, Design, rank
from rodentspm.stats.model.effects import EffectSize, percent_of
from rodentspm.support.errors import InputError

COLUMNS = (
    "contrast",
    "model",
    "n",
    "effect",
    "ci_low",
    "ci_high",
    "percent",
    "percent_low",
    "percent_high",
    "standardised",
    "stat",
    "df",
    "p",
    "q_fdr",
)


def compare_regions(
    values: pd.DataFrame,
    design: Design,
    contrasts: Sequence[Contrast],
    units: np.ndarray | None,
    logarithms: bool = False,
) -> pd.DataFrame:
    """Two-sided tests of `values` (scans, regions), with 95% intervals and the FDR over the regions.

    With `units`, a label for each scan's animal or litter, the model is mixed, with a random intercept for
    each; `design` then has only the fixed effects. A scan with NaN is left out of that region. The result has
    COLUMNS, and is indexed by region.
    """
    from statsmodels.stats.multitest import multipletests

    rows, index = [], []
    for region, column in values.items():
        known = np.isfinite(column.to_numpy(float))
        tests = _test_region(column.to_numpy(float)[known], design, known, contrasts, units, logarithms)
        rows += [
            {"contrast": one.name, "n": known.sum(), **test}
            for one, test in zip(contrasts, tests, strict=True)
        ]
        index += [region] * len(contrasts)
    table = pd.DataFrame(rows, pd.Index(index), list(COLUMNS)).astype(dict.fromkeys(COLUMNS[3:], float))
    for name in dict.fromkeys(table.contrast):
        if (tested := (table.contrast == name) & table.p.notna()).any():
            table.loc[tested, "q_fdr"] = multipletests(table.p[tested], method="fdr_bh")[1]
    return table


def _test_region(
    values: np.ndarray,
    whole: Design,
    known: np.ndarray,
    contrasts: Sequence[Contrast],
    units: np.ndarray | None,
    logarithms: bool,
) -> list[dict[str, Any]]:
    matrix = whole.matrix[known]
    if len(values) <= rank(matrix) or not np.ptp(values):
        return [{"model": "too few values"}] * len(contrasts)
    design, unit = Design(matrix, whole.columns), values.std()
    # statsmodels' mixed models need independent columns, and converge best on values near 1.
    (left, lengths, right), kept = np.linalg.svd(matrix, full_matrices=False), rank(matrix)
    left, to_betas = left[:, :kept], unit * right[:kept].T / lengths[:kept]
    fit = _fit(values / unit, left, None if units is None else units[known])
    if fit is None:
        return [{"model": "did not converge"}] * len(contrasts)
    estimates, covariance, variance = fit
    tests = []
    for contrast in contrasts:
        try:
            sizing, rows = EffectSize.of(design, contrast), design.contrast_rows(contrast)
        except InputError:
            tests.append({"model": "too few values"})
            continue
        df = design.error_df if units is None else _containment_df(left, units[known], matrix @ rows.T)
        weights = (rows if sizing is None else sizing.weights[None]) @ to_betas
        effect, spread = weights @ estimates, weights @ covariance @ weights.T
        f = effect @ np.linalg.pinv(spread, 1e-10, hermitian=True) @ effect / rank(weights.T)
        test = {
            "model": "OLS" if units is None else "mixed",
            "stat": f,
            "df": df,
            "p": special.fdtrc(rank(weights.T), df, f),
        }
        if sizing:
            error, deviation = np.sqrt(spread.item()), unit * np.sqrt(variance)
            ends = effect + np.array([0, -1, 1]) * special.stdtrit(df, 0.975) * error
            baseline = (
                matrix[sizing.baseline].mean(axis=0) @ to_betas @ estimates if values.min() > 0 else np.nan
            )
            test |= dict(
                zip(
                    COLUMNS[3:9],
                    [*ends, *percent_of(ends, np.asarray(baseline), np.zeros(1), logarithms)],
                    strict=True,
                )
            )
            test |= {"stat": ends[0] / error, "standardised": ends[0] / deviation}
        tests.append(test)
    return tests


def _fit(
    values: np.ndarray, columns: np.ndarray, units: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """The estimates, their covariance, and the variance of one value."""
    if units is None:
        from statsmodels.regression.linear_model import OLS

        fit = OLS(values, columns).fit()
        return fit.params, fit.cov_params(), fit.scale
    from statsmodels.regression.mixed_linear_model import MixedLM

    with warnings.catch_warnings(action="ignore"):  # that a variance is estimated as zero, which is an answer
        try:
            fit = MixedLM(values, columns, units).fit(reml=True, method="powell")
        except np.linalg.LinAlgError:
            return None
    if not fit.converged:
        return None
    # From the fitted variances, as lme4 does: statsmodels' own Hessian breaks down where one is zero.
    total = fit.scale * np.eye(len(units)) + fit.cov_re.item() * np.equal.outer(units, units)
    return fit.fe_params, np.linalg.inv(columns.T @ np.linalg.solve(total, columns)), total[0, 0]


def _containment_df(columns: np.ndarray, units: np.ndarray, code: np.ndarray) -> int:
    """Those of the units for a contrast between them, else those within (Schluchter and Elashoff 1990)."""
    members = np.equal.outer(units, np.unique(units)) * 1.0
    means = members @ (members / members.sum(axis=0)).T
    inner = int(np.linalg.matrix_rank(columns - means @ columns, 1e-8))
    if np.allclose(means @ code, code):
        return max(members.shape[1] - (columns.shape[1] - inner), 1)
    return max(len(units) - members.shape[1] - inner, 1)
