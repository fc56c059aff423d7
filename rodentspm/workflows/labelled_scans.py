"""Scans that come with labels: reading the two together, and finding what is amiss in them."""

from collections.abc import Sequence

import numpy as np

from rodentspm.images.reading import ImageFile, ImageLike, open_image
from rodentspm.images.volume import Volume
from rodentspm.segmentation.segmenter import Segmenter
from rodentspm.spaces.label_images import cropped_to_labels, read_labels
from rodentspm.spaces.regions import Region
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log
from rodentspm.workflows.extraction import extract
from rodentspm.workflows.scans import Scan

_ONE_SIDED = 0.03  # brain sizes


def open_labels(labels: Sequence[ImageLike], files: Sequence[ImageFile]) -> list[ImageFile]:
    """One label image for each scan, on its grid."""
    if len(labels) != len(files):
        raise InputError(
            f"There are {len(labels)} label images for {len(files)} scans. Give --labels once for each "
            "scan, in their order."
        )
    opened = [open_image(one) for one in labels]
    for own, file in zip(opened, files, strict=True):
        if not own.grid.matches(file.grid):
            raise InputError(
                f"The labels {own.label} lie on another grid than their scan {file.label}: "
                f"{own.grid.describe()}, against {file.grid.describe()}. Give them in the scans' order, or "
                "reslice them by nearest neighbour."
            )
    return opened


def labels_in_mm(file: ImageFile, scale: float, regions: Sequence[Region] = ()) -> Volume:
    """The labelled part, in true millimetres."""
    labels = cropped_to_labels(read_labels(file, (region.id for region in regions)))
    return Volume(labels.data, labels.grid.scaled(1 / scale))


def brain_of(scan: Scan, scale: float, space: TemplateSet) -> Volume:
    """A scan in true mm, with the brain extracted if it shows a head."""
    volume = scan.file.volume(scale)
    return extract(scan, volume, Segmenter(space)).brain if scan.head else volume


def sound_labels(
    across: np.ndarray, structures: Sequence[str], names: Sequence[str], size: float
) -> np.ndarray:
    """Which structures every animal has, and on one side. The others are reported.

    `across` (animals, structures) is how far right of the midline each one's centre lies, in mm, or NaN.
    """
    usual = np.nanmedian(across, axis=0)
    # With as many animals on each side, the median lies between them: then the first animal's side is taken.
    sides = np.where(
        np.abs(usual) > np.nanmedian(np.abs(across), axis=0) / 2,
        np.sign(usual),
        np.sign(np.nan_to_num(across[0])),
    )
    missing, swapped = (
        np.isnan(across),
        (across * sides < -_ONE_SIDED * size) & (np.nanmin(np.abs(across), axis=0) > _ONE_SIDED * size),
    )
    for name, lacks, wrong in zip(names, missing, swapped, strict=True):
        for faulty, words in (
            (lacks, "lacks"),
            (wrong, "has its sides swapped, unlike the other animals, in"),
        ):
            if faulty.any():
                log.warning(
                    "%s %s %s. These steer no registration, but count in the probabilities.",
                    name,
                    words,
                    quoted(np.compress(faulty, structures)),
                )
    return ~(missing | swapped).any(axis=0)
