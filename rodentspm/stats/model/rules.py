"""The two rules of estimation in which SPM's PET defaults and its fMRI defaults differ."""

from typing import NamedTuple


class EstimationRules(NamedTuple):
    """What decides a model's statistics, beside its scans and its design.

    Attributes
    ----------
    variance_offset
        The share of the largest ResMS that is added to every voxel's, so that flat voxels give no huge
        statistic.
    pooling_p
        The uncorrected p-value that a voxel's effects of interest must pass for it to be pooled, when the
        errors' covariance is estimated.
    """

    variance_offset: float
    pooling_p: float


# SPM's values, found from the results that it gives under each of its defaults.
PET_RULES = EstimationRules(variance_offset=1e-3, pooling_p=0.05)
FMRI_RULES = EstimationRules(variance_offset=0.0, pooling_p=0.001)
