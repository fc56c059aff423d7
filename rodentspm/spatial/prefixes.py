"""The one list of the prefixes that a scan's output files take, as SPM names them."""

from enum import StrEnum
from pathlib import Path


class Prefix(StrEnum):
    """What stands before a scan's name in each image that `normalise` and `analyse` write for it."""

    DEFORMATION = "y_"
    NORMALISED = "w"
    BRAIN_MASK = "brainmask_"
    BIAS_CORRECTED = "m"
    GREY_MATTER = "c1"
    WHITE_MATTER = "c2"
    CSF = "c3"
    SMOOTHED_INTENSITY = "sw"
    SMOOTHED_GREY_MATTER = "smwc1"  # smoothed, modulated and warped
    SMOOTHED_LOG_JACOBIAN = "sjac_"

    def path(self, folder: Path, name: str) -> Path:
        """Return the path of this output of the scan called `name`."""
        return folder / f"{self}{name}.nii"


TISSUE_PREFIXES = (Prefix.GREY_MATTER, Prefix.WHITE_MATTER, Prefix.CSF)
