"""Warning where random field theory does not hold."""

from rodentspm.stats.inference.table import ResultsTable
from rodentspm.stats.model.glm import FittedModel

_LEAST_SMOOTHNESS, _LAXEST_THRESHOLD, _FEWEST_DF = 2.0, 0.001, 4
_FEW_DF, _AMPLE_SMOOTHNESS = 10, 4.5  # between the cells of docs/validation.md that fail and those that hold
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
            "p-values, and peaks Bonferroni's. It takes more animals."
        ]
    if field.df[1] < _FEWEST_DF:
        found.append(
            f"With an error df of only {field.df[1]:g}, random-field p-values are not to be trusted. It "
            "takes more animals."
        )
    if smoothness < _LEAST_SMOOTHNESS:
        found.append(
            f"The residuals' smoothness is only {smoothness:.1f} voxels. At 1.5, the random-field cluster "
            "FDR found something in 10% of null studies with six animals a group, and in all with four. "
            f"{_WAY_OUT}"
        )
    elif field.df[1] < _FEW_DF and smoothness < _AMPLE_SMOOTHNESS:
        found.append(
            f"With an error df of {field.df[1]:g} and a smoothness of {smoothness:.1f} voxels, the "
            f"random-field cluster FDR is too lax: it found something in 9% of such null studies. {_WAY_OUT}"
        )
    if p > 1.01 * _LAXEST_THRESHOLD and result.threshold.kind != "fwe":
        found.append(
            f"At a threshold as lax as p < {p:.2g}, random-field cluster p-values hold only if the noise is "
            f"equally smooth everywhere, which in real scans it is not. {_WAY_OUT}"
        )
    return found
