"""The one list of the prefixes that a scan's output files take, as SPM names them."""

from enum import StrEnum
from pathlib import Path


def prefixed_path(prefix: str, folder: Path, name: str) -> Path:
    """Return the path in `folder` of the image with this `prefix`, for the scan called `name`."""
    return folder / f"{prefix}{name}.nii"


class _FilePrefix(StrEnum):
    """A prefix, which is a string that can also name a scan's file."""

    def path(self, folder: Path, name: str) -> Path:
        """Return the path of this output of the scan called `name`."""
        return prefixed_path(self, folder, name)


class Prefix(_FilePrefix):
    """What stands before a scan's name in each image that `normalise` and `analyse` write for it."""

    DEFORMATION = "y_"
    NORMALISED = "w"
    BRAIN_MASK = "brainmask_"
    FOUND_LESION = "foundlesion_"
    BIAS_CORRECTED = "m"
    GREY_MATTER = "c1"
    WHITE_MATTER = "c2"
    CSF = "c3"
    SMOOTHED_INTENSITY = "sw"
    SMOOTHED_GREY_MATTER = "smwc1"  # smoothed, modulated and warped
    SMOOTHED_LOG_JACOBIAN = "sjac_"


class OtherPrefix(_FilePrefix):
    """The prefixes of the images that `segment`, `coregister` and `denoise` write, but `analyse` does not."""

    INVERSE_DEFORMATION = "iy_"
    BIAS_FIELD = "BiasField_"
    COREGISTERED = "r"
    DENOISED = "d"


TISSUE_PREFIXES = (Prefix.GREY_MATTER, Prefix.WHITE_MATTER, Prefix.CSF)

# For each kind of image of a tissue class, what stands before the class's number. The order is that of
# the switches in SPM's segmentation batch.
CLASS_PREFIXES = {"native": "c", "imported": "rc", "warped": "wc", "modulated": "mwc"}


def class_prefix(kind: str, index: int) -> str:
    """Return the prefix of one `kind` of image of the tissue class `index`, which counts from 0.

    Examples
    --------
    >>> class_prefix("native", 0), class_prefix("modulated", 1)
    ('c1', 'mwc2')
    """
    return f"{CLASS_PREFIXES[kind]}{index + 1}"
