"""Warning where random field theory does not hold.

The limits and the percentages come from the null studies in docs/validation.md.
"""

from rodentspm.stats.inference.significance import (
    AMPLE_SMOOTHNESS,
    FEW_DF,
    LEAST_SMOOTHNESS,
    has_lax_threshold,
)
from rodentspm.stats.inference.table import ResultsTable
from rodentspm.stats.model.glm import FittedModel
from rodentspm.support.arguments import argument

_FEWEST_DF = 4  # error degrees of freedom: with fewer, a t field in three dimensions is at best borderline
_TOO_FEW_RELABELLINGS = (
    "With so few relabellings nothing can be significant, so an empty result says nothing about the brain."
)
_REPLACED_MAP = (
    "{name} is not the map that the model gives: another program, such as pTFCE, has replaced it. As in SPM, "
    "the table is of that file. Its p-values take the model's degrees of freedom and smoothness, and hold "
    "only if that program says that they do. Permutation cannot confirm them. The effects and the animals' "
    "values are the model's, in the file's clusters. Delete the file to get the model's own table."
)


def cautions_for(model: FittedModel, result: ResultsTable) -> list[str]:
    """Return the sentences that must stand beside a table whose random-field p-values are doubtful."""
    if result.permuted:
        return [] if result.may_be_permuted else [_TOO_FEW_RELABELLINGS]
    replaced = [_REPLACED_MAP.format(name=name) for name in result.statistic.replaced_files]
    return [*replaced, *_random_field_cautions(model, result)]


def _random_field_cautions(model: FittedModel, result: ResultsTable) -> list[str]:
    """Say where the degrees of freedom, the smoothness or the threshold are too low for random fields."""
    field = result.statistic.field
    error_df = field.df[1]
    if not field.exists:
        return [
            f"With an error df of only {error_df:g}, random field theory does not hold. Clusters get no "
            "p-values, and peaks Bonferroni's. It takes more animals."
        ]

    cautions = []
    if error_df < _FEWEST_DF:
        cautions.append(
            f"With an error df of only {error_df:g}, random-field p-values are not to be trusted. It "
            "takes more animals."
        )

    if result.confirmation:
        advice = "Quote permutation's p-values, which the report has beside them."
    elif not result.may_be_permuted:
        advice = "Permutation cannot test this, so rely on the peaks' FWE p-values."
    else:
        advice = f"Use {argument('inference', 'permutation')}, or rely on the peaks' FWE p-values."
    smoothness = model.smoothness.fwhm.min()
    if smoothness < LEAST_SMOOTHNESS:
        cautions.append(
            f"The residuals' smoothness is only {smoothness:.1f} voxels. At 1.5, the random-field cluster "
            "FDR found something in 10% of null studies with six animals a group, and in all with four. "
            f"{advice}"
        )
    elif error_df < FEW_DF and smoothness < AMPLE_SMOOTHNESS:
        cautions.append(
            f"With an error df of {error_df:g} and a smoothness of {smoothness:.1f} voxels, the "
            f"random-field cluster FDR is too lax: it found something in 9% of such null studies. {advice}"
        )

    if has_lax_threshold(result) and result.threshold.kind != "fwe":
        threshold_p = float(field.p_uncorrected(result.height))
        cautions.append(
            f"At a threshold as lax as p < {threshold_p:.2g}, random-field cluster p-values hold only if the "
            f"noise is equally smooth everywhere, which in real scans it is not. {advice}"
        )
    return cautions
