"""Checking a set of scans before any long work, and naming their outputs."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

import numpy as np

from rodentspm.images.header_scale import BrainSize, measure_size
from rodentspm.images.lesion import fill_from_surroundings, read_lesion
from rodentspm.images.metadata import read_metadata
from rodentspm.images.reading import ImageFile, ImageLike, digest, open_image
from rodentspm.images.volume import Volume
from rodentspm.registration.head import BrainCandidate
from rodentspm.stats.model.scaling import require_positive
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log
from rodentspm.support.resume import WORK
from rodentspm.support.workers import Result, parallel_map


@dataclass(frozen=True, eq=False)
class Scan:
    """A scan that has been read once, whole: the `name` of its outputs, its content's digest, its size.

    For a whole head, `head` is where its brain was found, and the size is that brain's. What is found
    in it is kept in the folder `work`.
    """

    file: ImageFile
    name: str
    digest: str
    size: BrainSize
    head: BrainCandidate | None = None
    anatomical_reference: "AnatomicalReference | None" = None
    lesion: ImageFile | None = None
    work: Path | None = None

    @property
    def is_section_stack(self) -> bool:
        """Whether it is a stack of sections, which is upright and near bregma already."""
        return bool(read_metadata(self.file.image).get("sections"))

    def fill_lesion(self, volume: Volume) -> tuple[Volume, Volume | None]:
        """The scan, read as `volume`, with any lesion filled; and that lesion."""
        if self.lesion is None:
            return volume, None
        lesion = read_lesion(self.lesion, self.file)
        return fill_from_surroundings(volume, lesion), Volume(lesion, volume.grid)

    def with_lesion(self, mask: ImageFile | None) -> "Scan":
        """The scan with a lesion mask, which is checked and counts as part of its content."""
        if mask is None:
            return self
        return replace(self, lesion=mask, digest=self.digest + digest(read_lesion(mask, self.file)))


@dataclass(frozen=True, eq=False)
class AnatomicalReference:
    """The anatomical `scan` that leads another to the template, with its header `scale` and the other's."""

    scan: Scan
    scale: float
    own_scale: float


def read_scan(file: ImageFile, name: str, values: np.ndarray) -> Scan:
    """Take stock of a scan's values, so that a blank one is found now. They are not kept."""
    scan = Scan(file, name, digest(values, file.grid.affine), measure_size(file, values))
    # Sections shrink, and may cover any part of the brain.
    return (
        replace(scan, size=replace(scan.size, brains=(0.05, 1.8), stripped=True))
        if scan.is_section_stack
        else scan
    )


def open_scans(images: ImageLike | Iterable[ImageLike]) -> list[ImageFile]:
    """Open one image or several. Refuses none at all, and any that is given twice."""
    several = images if isinstance(images, Iterable) and not isinstance(images, str) else [images]
    files = [open_image(image) for image in several]
    if not files:
        raise InputError("There are no images. Give at least one.")
    require_listed_once(files, [file.label for file in files])
    return files


def read_scans(
    files: Sequence[ImageFile],
    folder: Path | None = None,
    names: Sequence[str] = (),
    *,
    positive: bool = False,
) -> list[Scan]:
    """Survey each file, under a name of its own. Their work will be kept within `folder`.

    With `positive`, one that has many negative values is refused.
    """

    def one(job: tuple[ImageFile, str]) -> Scan:
        values = job[0].values()
        if positive:
            require_positive(values, job[0].label)
        return read_scan(*job, values)

    jobs = list(zip(files, names or output_names(files), strict=True))
    # A scan that was read elsewhere has a copy of its file, and this one's is the original.
    return [
        replace(scan, file=file, work=folder and folder / WORK)
        for scan, file in zip(parallel_map(one, jobs, voxels=most_voxels(files)), files, strict=True)
    ]


def most_voxels(files: Iterable[ImageFile]) -> int:
    """Those of the largest."""
    return max((prod(file.grid.shape) for file in files), default=0)


def map_scans(function: Callable[[Scan], Result], scans: Sequence[Scan], action: str) -> Iterator[Result]:
    """Apply `function` to several scans at once, showing the progress."""
    return parallel_map(
        function,
        scans,
        [scan.name for scan in scans],
        action,
        voxels=most_voxels(scan.file for scan in scans),
    )


def require_distinct(keys: Sequence[object], places: Sequence[str], fault: str) -> None:
    """Refuse two scans with one key. `places` say where each was given."""
    seen: dict[object, str] = {}
    for key, place in zip(keys, places, strict=True):
        if key in seen:
            raise InputError(f"{seen[key]} and {place} {fault}. Remove one, or correct its path.")
        seen[key] = place


def require_listed_once(files: Sequence[ImageFile], places: Sequence[str]) -> None:
    """Refuse a file that is given twice, under whatever path."""
    keys = [
        (file.image.extra.get("first_file", file.path).resolve(), file.volume_number)
        if file.path
        else id(file.image)
        for file in files
    ]
    require_distinct(keys, places, "are the same scan, listed twice")


def require_one_grid(files: Sequence[ImageFile], advice: str) -> None:
    """Refuse scans whose voxels do not coincide, naming the odd ones."""
    usual = max(files[:3], key=lambda file: sum(file.grid.matches(other.grid) for other in files))
    odd = [file for file in files if not file.grid.matches(usual.grid)]
    if odd:
        raise InputError(
            f"The scans must share one grid, but that of {usual.label} differs from "
            f"that of {quoted(file.label for file in odd)}: {usual.grid.describe()}, against "
            f"{odd[0].grid.describe()}. {advice}"
        )


def output_names(files: Sequence[ImageFile], stems: Sequence[str] = ()) -> list[str]:
    """Each file's stem, led by its folders or followed by its number where others share it."""
    stems = stems or [file.stem for file in files]
    names = list(stems)
    for index in _clashing(names):
        file, stem = files[index], stems[index]
        pairs = zip(files, stems, strict=True)
        rivals = [other.path for other, its in pairs if other.path and its.casefold() == stem.casefold()]
        if file.path:
            shared = os.path.commonpath([path.resolve().parent for path in rivals])
            names[index] = "_".join([*file.path.resolve().parent.relative_to(shared).parts, stem])
    while clashing := _clashing(names):
        for index in clashing:
            names[index] += f"_{index + 1}"
    for file, name, stem in zip(files, names, stems, strict=True):
        if name != stem:
            log.info(
                "%s shares its name with another scan, so its outputs are named %s.",
                file.path or file.label,
                name,
            )
    return names


def _clashing(names: list[str]) -> list[int]:
    # Letter case does not tell files apart on Windows or macOS.
    counts = Counter(name.casefold() for name in names)
    return [index for index, name in enumerate(names) if counts[name.casefold()] > 1]
