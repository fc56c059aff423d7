"""Testing one value per scan in each of many regions, through statsmodels."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from rodentspm.stats.design.matrix import Contrast, Design, rank
from rodentspm.stats.model.effects import EffectSize, percent_of
from rodentspm.support.errors import InputError

_FLOAT_COLUMNS = (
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
COLUMNS = ("contrast", "model", "n", *_FLOAT_COLUMNS)

_INTERVAL_QUANTILE = 0.975  # of Student's t, for a two-sided 95% interval
_REDUNDANT_ROW = 1e-10  # relative: a smaller variance comes from an F contrast's row that repeats others
_RANK_TOLERANCE = 1e-8  # with orthonormal columns, a smaller singular value is taken for rounding
_TOO_FEW_VALUES = "too few values"


class _Estimates(NamedTuple):
    """A model's fitted `coefficients`, their `covariance`, and the `variance` of one value."""

    coefficients: np.ndarray
    covariance: np.ndarray
    variance: float


@dataclass(frozen=True, eq=False)
class _RegionModel:
    """One region's fitted model, over the scans that have a value there.

    statsmodels' mixed models need independent columns, and converge best on values near 1. So the
    `estimates` are for the values over their standard deviation, `scale`, and for an orthonormal `basis`
    (scans, rank) of the design. `to_betas` (columns, rank) turns them into the design's own betas.
    """

    values: np.ndarray
    design: Design
    units: np.ndarray | None
    scale: float
    basis: np.ndarray
    to_betas: np.ndarray
    estimates: _Estimates


def compare_regions(
    values: pd.DataFrame,
    design: Design,
    contrasts: Sequence[Contrast],
    units: np.ndarray | None,
    logarithms: bool = False,
) -> pd.DataFrame:
    """Test each contrast two-sided in each region, with 95% intervals and the FDR over the regions.

    `values` is (scans, regions), and a scan with NaN is left out of that region. With `units`, a label for
    each scan's animal or litter, the model is mixed, with a random intercept for each unit; `design` then has
    only the fixed effects. `logarithms` says that the values are logarithms, which changes the percentages.
    The result has COLUMNS, and is indexed by region.
    """
    from statsmodels.stats.multitest import multipletests

    rows = []
    regions = []
    for region, column in values.items():
        region_values = column.to_numpy(float)
        tests = _test_region(region_values, design, contrasts, units, logarithms)
        for contrast, test in zip(contrasts, tests, strict=True):
            rows.append({"contrast": contrast.name, "n": np.isfinite(region_values).sum(), **test})
            regions.append(region)
    table = pd.DataFrame(rows, pd.Index(regions), list(COLUMNS))
    table = table.astype(dict.fromkeys(_FLOAT_COLUMNS, float))

    for name in dict.fromkeys(table.contrast):
        tested = (table.contrast == name) & table.p.notna()
        if tested.any():
            table.loc[tested, "q_fdr"] = multipletests(table.p[tested], method="fdr_bh")[1]
    return table


def _test_region(
    values: np.ndarray,
    design: Design,
    contrasts: Sequence[Contrast],
    units: np.ndarray | None,
    logarithms: bool,
) -> list[dict[str, Any]]:
    """Fit one region's `values` (scans,), and return the table's cells for each contrast."""
    has_value = np.isfinite(values)
    values = values[has_value]
    matrix = design.matrix[has_value]
    if len(values) <= rank(matrix) or not np.ptp(values):
        return [{"model": _TOO_FEW_VALUES} for _ in contrasts]
    model = _fit_region(values, Design(matrix, design.columns), None if units is None else units[has_value])
    if model is None:
        return [{"model": "did not converge"} for _ in contrasts]
    return [_test_contrast(model, contrast, logarithms) for contrast in contrasts]


def _fit_region(values: np.ndarray, design: Design, units: np.ndarray | None) -> _RegionModel | None:
    """Fit a region's values, by a mixed model if there are `units`. Return None if that does not converge."""
    scale = values.std()
    left_vectors, singular_values, right_vectors = np.linalg.svd(design.matrix, full_matrices=False)
    count = rank(design.matrix)
    basis = left_vectors[:, :count]
    to_betas = scale * right_vectors[:count].T / singular_values[:count]
    scaled = values / scale
    estimates = _fit_least_squares(scaled, basis) if units is None else _fit_mixed(scaled, basis, units)
    if estimates is None:
        return None
    return _RegionModel(values, design, units, scale, basis, to_betas, estimates)


def _fit_least_squares(values: np.ndarray, columns: np.ndarray) -> _Estimates:
    from statsmodels.regression.linear_model import OLS

    fit = OLS(values, columns).fit()
    return _Estimates(fit.params, fit.cov_params(), fit.scale)


def _fit_mixed(values: np.ndarray, columns: np.ndarray, units: np.ndarray) -> _Estimates | None:
    """Fit fixed `columns` and a random intercept for each unit by ReML, or return None if that fails."""
    from statsmodels.regression.mixed_linear_model import MixedLM

    # statsmodels warns when a variance is estimated as zero, which is an answer.
    with warnings.catch_warnings(action="ignore"):
        try:
            fit = MixedLM(values, columns, units).fit(reml=True, method="powell")
        except np.linalg.LinAlgError:
            return None
    if not fit.converged:
        return None
    # From the fitted variances, as lme4 does: statsmodels' own Hessian breaks down where one is zero.
    scan_covariance = fit.scale * np.eye(len(units)) + fit.cov_re.item() * np.equal.outer(units, units)
    covariance = np.linalg.inv(columns.T @ np.linalg.solve(scan_covariance, columns))
    return _Estimates(fit.fe_params, covariance, scan_covariance[0, 0])


def _test_contrast(model: _RegionModel, contrast: Contrast, logarithms: bool) -> dict[str, Any]:
    """Return the table's cells for a Wald test of one contrast, with the effect's size for a t contrast."""
    design = model.design
    try:
        effect_size = EffectSize.of(design, contrast)
        rows = design.contrast_rows(contrast)
    except InputError:  # without the missing scans, the contrast is not estimable
        return {"model": _TOO_FEW_VALUES}
    if model.units is None:
        error_df = design.error_df
    else:
        error_df = _containment_df(model.basis, model.units, design.matrix @ rows.T)

    weights = (rows if effect_size is None else effect_size.weights[None]) @ model.to_betas
    effect = weights @ model.estimates.coefficients
    effect_covariance = weights @ model.estimates.covariance @ weights.T
    effect_df = rank(weights.T)
    precision = np.linalg.pinv(effect_covariance, _REDUNDANT_ROW, hermitian=True)
    f_statistic = effect @ precision @ effect / effect_df
    cells = {
        "model": "OLS" if model.units is None else "mixed",
        "stat": f_statistic,
        "df": error_df,
        "p": special.fdtrc(effect_df, error_df, f_statistic),
    }
    if effect_size is None:
        return cells

    standard_error = np.sqrt(effect_covariance.item())
    # The estimate, then the lower and the upper end of its interval.
    interval = effect + np.array([0, -1, 1]) * special.stdtrit(error_df, _INTERVAL_QUANTILE) * standard_error
    percent = percent_of(interval, np.asarray(_baseline(model, effect_size)), np.zeros(1), logarithms)
    cells["effect"], cells["ci_low"], cells["ci_high"] = interval
    cells["percent"], cells["percent_low"], cells["percent_high"] = percent
    cells["stat"] = interval[0] / standard_error  # t, which has a sign, in place of F
    cells["standardised"] = interval[0] / (model.scale * np.sqrt(model.estimates.variance))
    return cells


def _baseline(model: _RegionModel, effect_size: EffectSize) -> float:
    """Return the fitted mean that a percentage refers to, or NaN unless all the values are positive."""
    if model.values.min() <= 0:
        return np.nan
    mean_row = model.design.matrix[effect_size.baseline].mean(axis=0)
    return mean_row @ model.to_betas @ model.estimates.coefficients


def _containment_df(basis: np.ndarray, units: np.ndarray, regressors: np.ndarray) -> int:
    """Return the error's degrees of freedom in a mixed model (Schluchter and Elashoff 1990).

    They are those between the `units` if the tested `regressors` (scans, rows) are constant within each unit,
    and those within the units otherwise. `basis` (scans, rank) spans the fixed effects.
    """
    in_unit = np.equal.outer(units, np.unique(units)) * 1.0
    unit_count = in_unit.shape[1]
    to_unit_means = in_unit @ (in_unit / in_unit.sum(axis=0)).T
    effects_within = int(np.linalg.matrix_rank(basis - to_unit_means @ basis, _RANK_TOLERANCE))
    effects_between = basis.shape[1] - effects_within
    if np.allclose(to_unit_means @ regressors, regressors):
        return max(unit_count - effects_between, 1)
    return max(len(units) - unit_count - effects_within, 1)
