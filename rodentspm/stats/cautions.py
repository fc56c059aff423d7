"""Warning where random field theory does not hold."""

from rodentspm.stats.glm import FittedModel
from rodentspm.stats.table import ResultsTable

_LEAST_SMOOTHNESS, _LAXEST_THRESHOLD, _FEWEST_DF = 2.0, 0.001, 4
_WAY_OUT = "Use --inference permutation, or rely on the peaks' FWE p-values."


def cautions_for(model: FittedModel, result: ResultsTable) -> list[str]:
    """What to say beside a table."""
    if result.permuted:
        return []
    field, found = result.statistic.field, []
    p, smoothness = float(field.p_uncorrected(result.height)), model.smoothness.fwhm.min()
    if not field.exists:
        return [
            f"With an error df of only {field.df[1]:g}, random field theory does not hold. Clusters get no "
            "p-values, "
            "and peaks Bonferroni's. It takes more animals."
        ]
    if field.df[1] < _FEWEST_DF:
        found.append(
            f"With an error df of only {field.df[1]:g}, random-field p-values are not to be trusted. It "
            "takes more animals."
        )
    if smoothness < _LEAST_SMOOTHNESS:
        found.append(
            f"The residuals' smoothness is only {smoothness:.1f} voxels, where random-field cluster "
            f"p-values are unreliable. {_WAY_OUT}"
        )
    if p > 1.01 * _LAXEST_THRESHOLD and result.threshold.kind != "fwe":
        found.append(
            f"At a threshold as lax as p < {p:.2g}, random-field cluster p-values come out too small. "
            f"{_WAY_OUT}"
        )
    return found
