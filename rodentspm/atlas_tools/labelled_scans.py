"""Scans that come with labels: reading the two together, and finding what is amiss in them."""

from collections.abc import Sequence

import numpy as np

from rodentspm.images.reading import ImageFile, ImageLike, open_image
from rodentspm.images.volume import Volume
from rodentspm.segmentation.segmenter import Segmenter
from rodentspm.spaces.label_images import cropped_to_labels, read_labels
from rodentspm.spaces.regions import ONE_SIDED, Region
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.spatial.extraction import extract
from rodentspm.spatial.inputs.scans import Scan
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log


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
    places: np.ndarray, regions: Sequence[Region], names: Sequence[str], size: float
) -> tuple[np.ndarray, np.ndarray]:
    """Which structures every animal has on its proper side; and for each animal, which structure each of
    its labels means.

    `places` (animals, structures, 3) are the centres, in mm from the midline, or NaN. What is amiss is
    reported, and a pair whose sides are swapped is changed back.
    """
    across, count = places[..., 0], len(regions)
    lateral, votes = np.nanmin(np.abs(across), axis=0) > ONE_SIDED * size, np.nansum(np.sign(across), axis=0)
    named = np.array([{"left": -1, "right": 1}.get(region.side, 0) for region in regions])
    if (tied := lateral & (named == 0) & (votes == 0)).any():
        raise InputError(
            f"As many animals have {quoted(np.compress(tied, [one.name for one in regions]))} on the left "
            "as on the right: some have their sides swapped. Correct them, or name the sides in a --table."
        )
    swapped, missing = lateral & (across * np.where(named, named, np.sign(votes)) < 0), np.isnan(across)
    if swapped.all(axis=0).sum() > lateral.sum() / 2:
        raise InputError(
            "In every animal the labels lie on the side opposite to their names. Correct the table, or the "
            "mirrored headers."
        )
    meant = np.tile(np.arange(count), (len(names), 1))
    for name, own, lacks, wrong, order in zip(names, places, missing, swapped, meant, strict=True):
        chosen = np.flatnonzero(wrong)
        distances = np.linalg.norm(own[chosen, None] * (-1, 1, 1) - own[chosen], axis=2)
        for index, other in enumerate(distances.argmin(axis=1) if chosen.size else ()):
            if (
                other != index
                and distances[other].argmin() == index
                and distances[index, other] < 0.15 * size
            ):
                order[chosen[index]] = chosen[other]
        mended = order != np.arange(count)
        wrong &= ~mended
        for faulty, words in (
            (mended, "has its sides swapped in %s. The atlas takes them the other way round"),
            (
                wrong,
                "has its sides swapped in %s. These steer no registration, but count in the probabilities",
            ),
            (lacks, "lacks %s. These steer no registration, and count as absent in the probabilities"),
        ):
            if faulty.any():
                log.warning(f"%s {words}.", name, quoted(np.compress(faulty, [one.name for one in regions])))
    return ~(missing | swapped).any(axis=0), meant
