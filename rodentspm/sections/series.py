"""Reading one animal's sections: cleaned, in order, with the gaps known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rodentspm.sections.alignment.stacking import follows_pictures
from rodentspm.sections.pictures.cleaning import WIDTHS, WORK_PIXEL, Reduced, find_tissue, reduce_picture
from rodentspm.sections.pictures.files import Picture
from rodentspm.sections.pictures.ordering import Correction, as_ranges, numbered_positions
from rodentspm.sections.section import Section, centre_section, reach_of
from rodentspm.support.errors import InputError, counted, quoted
from rodentspm.support.limits import MOST_SECTIONS
from rodentspm.support.notices import log

_FEWEST = 3


@dataclass(frozen=True, eq=False)
class Series:
    """The usable `sections` in order, on canvases of `pixel` mm.

    `positions` has every picture's, `lost` says why some were left out, and `rule` how they were ordered.
    """

    sections: list[Section]
    pixel: float
    positions: dict[str, int]
    lost: dict[str, str]
    rule: str

    @property
    def gaps(self) -> list[int]:
        """The positions that have no section."""
        taken = {section.position for section in self.sections}
        return [position for position in range(min(taken), max(taken)) if position not in taken]


def read_series(
    pictures: Sequence[Picture],
    corrections: Mapping[str, Correction],
    pixel_size: float,
    brain_size: float,
    label: str,
    *,
    least_width: float = 0.0,
    scattered: bool = False,
    ordered_by: str = "",
) -> Series:
    """Read pictures with pixels of `pixel_size` mm, of a brain as large as a cube of side `brain_size` mm.

    The canvases hold at least `least_width` mm. The pieces of a `scattered` signal may lie far apart.
    `ordered_by` says where the positions come from, if not from the user.
    """
    said = {picture: corrections.get(picture.name, Correction()) for picture in pictures}
    positions, rule, certain = _positions(pictures, said, label)
    rule = ordered_by or rule
    pixel, lost, reduced = max(WORK_PIXEL * brain_size, pixel_size), {}, dict[Picture, Reduced]()
    for picture in pictures:
        try:
            if said[picture].exclude:
                lost[picture.name] = "excluded"
            else:
                reduced[picture] = reduce_picture(*picture.read(), max(1, int(pixel / pixel_size + 0.01)))
        except InputError as error:
            lost[picture.name] = "unreadable"
            log.warning("%s. It is left as a gap.", error)
    masks = {}
    level = float(np.median([one.level for one in reduced.values()] or [0]))
    for picture, own in reduced.items():
        masks[picture] = find_tissue(own, level, pixel_size * own.factor / brain_size, scattered)
        if not masks[picture][0].any():
            del masks[picture]
            lost[picture.name] = "blank"
            log.warning("%s shows no section, and is left as a gap.", picture.name)
    if len(masks) < _FEWEST:
        raise InputError(
            f"{label} has {len(masks)} pictures that show a section, and a stack takes {_FEWEST}. Check "
            "--pixel-size, which is in mm. For scans of whole films, give --film rows."
        )
    reaches = [reach_of(mask) * reduced[picture].factor * pixel_size for picture, (mask, _) in masks.items()]
    width = 2 * np.percentile(reaches, 90)
    if not WIDTHS[0] < width / brain_size < WIDTHS[1]:
        raise InputError(
            f"The widest sections in {label} measure {width:.3g} mm, where about {1.4 * brain_size:.0f} is "
            "expected. Check --pixel-size, which is in mm, and --species. For scans of whole films, give "
            "--film rows."
        )
    size = 4 * int(np.ceil(0.3 * max(width, least_width, min(2 * max(reaches), 1.3 * width)) / pixel))
    sections = [
        centre_section(
            picture,
            positions[picture],
            reduced[picture],
            *masks[picture],
            size,
            pixel / pixel_size / reduced[picture].factor,
            said[picture].flip,
        )
        for picture in sorted(masks, key=positions.__getitem__)
    ]
    if not (certain or follows_pictures(sections)):
        raise InputError(
            f"The order of the sections in {label} is not clear: no one number in their names counts them, "
            "and in natural order the pictures do not follow one another. List the files in order, under "
            "the heading 'file', in a table for --table."
        )
    series = Series(
        sections, pixel, {picture.name: place for picture, place in positions.items()}, lost, rule
    )
    log.info(
        "%d sections, ordered by %s: %s ... %s.",
        len(sections),
        rule,
        sections[0].picture.name,
        sections[-1].picture.name,
    )
    if series.gaps:
        log.warning(
            "%s has %s, with the room kept: %s.",
            label,
            counted(len(series.gaps), "gap"),
            as_ranges(series.gaps),
        )
    return series


def _positions(
    pictures: Sequence[Picture], said: Mapping[Picture, Correction], label: str
) -> tuple[dict[Picture, int], str, bool]:
    """Each picture's position, the rule in words, and whether it needs no check against the pictures."""
    given = {picture: own.position for picture, own in said.items() if own.position is not None}
    of_files = len({picture.path for picture in pictures}) < len(pictures)
    numbered = None if of_files else numbered_positions([picture.name for picture in pictures])
    places, rule = numbered or (
        list(range(1, len(pictures) + 1)),
        "their place in the files" if of_files else "natural order, which the pictures bear out",
    )
    positions = dict(zip(pictures, places, strict=True)) | given
    complete = all(picture in given or said[picture].exclude for picture in pictures)
    kept = {picture: place for picture, place in positions.items() if not said[picture].exclude}
    if len(set(kept.values())) < len(kept):
        place = max(kept.values(), key=list(kept.values()).count)
        raise InputError(
            f"{quoted(one.name for one in kept if kept[one] == place)} all have the position {place}. Give "
            "each its own."
        )
    if kept and np.ptp(list(kept.values())) > MOST_SECTIONS:
        raise InputError(
            f"The positions in {label} span more than the limit of {MOST_SECTIONS:,} sections. Count them "
            "1, 2, 3."
        )
    return (
        positions,
        "the table" if complete else rule + ", and by the table" * bool(given),
        bool(numbered or complete or of_files),
    )
