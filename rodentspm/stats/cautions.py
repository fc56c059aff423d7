"""Warning where random field theory does not hold."""

from rodentspm.stats.glm import FittedModel
from rodentspm.stats.table import ResultsTable
from rodentspm.support.notices import log

_LEAST_SMOOTHNESS, _LAXEST_THRESHOLD, _FEWEST_DF = 2.0, 0.001, 4


def warn_of_weak_model(model: FittedModel) -> None:
    """Warn of rough residuals and of too few degrees of freedom."""
    if model.smoothness.fwhm.min() < _LEAST_SMOOTHNESS:
        log.warning(
            "The residuals' smoothness is only %.1f voxels, where random-field cluster p-values are "
            "unreliable. Smooth more, or rely on the peaks' FWE p-values.",
            model.smoothness.fwhm.min(),
        )
    if model.design.error_df < _FEWEST_DF:
        log.warning(
            "With an error df of only %d, random field theory does not hold in three dimensions: the "
            "cluster p-values and the FDR are not to be trusted. It takes more animals.",
            model.design.error_df,
        )


def warn_of_lax_threshold(result: ResultsTable) -> None:
    """Warn of a low cluster-forming threshold."""
    p = float(result.statistic.field.p_uncorrected(result.height))
    if p > 1.01 * _LAXEST_THRESHOLD:
        log.warning(
            "At a threshold as lax as p < %.2g, random-field cluster p-values come out too small. "
            "Use 0.001, or rely on the peaks' FWE p-values.",
            p,
        )
