"""A lookup table that has named columns: CSV, TSV or xlsx."""

import re
from pathlib import Path

from rodentspm.spaces.regions import Region, colour_of
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log
from rodentspm.support.text_table import Row, TextTable, fold_text, read_text_table

# In order of preference: an index may only count the rows.
_IDS = (
    "id",
    "label id",
    "structure id",
    "region id",
    "identifier",
    "label",
    "value",
    "number",
    "index",
    "idx",
)
_NAMES = (
    "name",
    "structure",
    "structure name",
    "region",
    "region name",
    "region of interest",
    "label name",
    "description",
    "label",
)
_SIDED = {
    side: (
        f"{side} label",
        f"{side} id",
        f"{side} hemisphere label",
        f"{side} index",
        f"label {side}",
        f"id {side}",
        side,
    )
    for side in ("left", "right")
}
_OTHERS = {
    "acronym": ("acronym", "abbreviation", "abbrev", "short name"),
    "parent": ("parent", "parent id", "parent structure id", "parent identifier", "hierarchy", "territories"),
    "colour": ("colour", "color", "color hex triplet", "hex", "rgb"),
    "side": ("side", "hemisphere"),
    "red": ("r", "red"),
    "green": ("g", "green"),
    "blue": ("b", "blue"),
}
_SIDES = {"l": "left", "left": "left", "lh": "left", "r": "right", "right": "right", "rh": "right"}


def _title(text: str) -> str:
    return fold_text(re.sub(r"[\W_]+", " ", text))


def has_columns(text: str) -> bool:
    """Whether some line near the top names a column of ids and other columns, with a mark between them."""
    for line in text.splitlines()[:50]:
        if line.startswith(("#", "/")):
            continue
        titles = set(map(_title, re.split(r"[\t;,|]", line)))
        known = titles & {*_IDS, *_SIDED["left"]}, titles & set(_NAMES)
        # Two columns with only an id and a name are a plain list, which may have notes around it.
        if all(known) and (len(titles) > 2 or not re.fullmatch(r"[^\t]*\t[^\t]*", line.strip())):
            return len(known[0] | known[1]) > 1
        # Without a column of names, the other columns must not be read as one.
        if known[0] and (
            (len(titles) > 2 and titles <= known[0].union(*_OTHERS.values()))
            or all(titles & set(choices) for choices in _SIDED.values())
        ):
            return True
    return False


def from_columns(path: Path) -> list[Region]:
    """A region for each row, or one for each side. A parent may be given by its id, or by a name."""
    words = [*_IDS, *_NAMES, *_SIDED["left"], *_SIDED["right"]]
    table = read_text_table(path, [word.replace(" ", joint) for word in words for joint in " _."])
    titles = {_title(title): index for index, title in reversed(list(enumerate(table.header)))}

    def column(choices: tuple[str, ...], apart_from: int | None = None) -> int | None:
        return next((titles[word] for word in choices if titles.get(word, apart_from) != apart_from), None)

    ids = {side: found for side, choices in _SIDED.items() if (found := column(choices)) is not None}
    if len(ids) < 2:
        present = [titles[word] for word in _IDS if word in titles]
        numeric = [index for index in present if table.rows[0].cells[index][:1].isdecimal()] or present
        ids = {"": numeric[0]} if numeric else {}
        if len(numeric) > 1:
            log.warning("In %s, the ids are taken from the column '%s'.", path, table.header[numeric[0]])
    name = column((*_NAMES, *_OTHERS["acronym"]), ids.get(""))
    if not ids or name is None:
        raise InputError(
            f"{path} needs the columns 'name' and 'id', or 'name', 'left id' and 'right id'. It has "
            f"{quoted(table.header)}."
        )
    others = {role: column(choices) for role, choices in _OTHERS.items()}
    regions, groups = [], dict[str, int]()
    for row, text in zip(table.rows, table.filled(table.rows, name), strict=True):
        cells = {
            role: "" if index is None else " ".join(row.cells[index].split())
            for role, index in others.items()
        }
        own = {side: _whole(table, row, index) for side, index in ids.items() if row.cells[index] or not side}
        if len(own) == 2 and own["left"] == own["right"]:
            own = {"": own["left"]}
        above, parent = cells["parent"], None
        if re.fullmatch(r"-?\d+([.,]0*)?", above):
            parent = max(int(re.split("[.,]", above)[0]), 0) or None
        elif above:
            parent = groups.setdefault(above, -1 - len(groups))
        colour = colour_of(
            cells["colour"] or [cells[part] for part in ("red", "green", "blue") if cells[part]]
        )
        text = " ".join(text.split())
        for side, number in own.items():
            suffix = f" {side}" * bool(side)
            side = side or _SIDES.get(fold_text(cells["side"]), "")
            regions.append(
                Region(number, (cells["acronym"] or text) + suffix, text + suffix, parent, colour, side)
            )
    return _with_named_parents(regions, groups)


def _with_named_parents(regions: list[Region], groups: dict[str, int]) -> list[Region]:
    """A parent's name is that of another row, or else makes a new region."""
    rows = {word: region.id for region in regions for word in (region.name, region.acronym)}
    known = {number: rows[word] for word, number in groups.items() if word in rows}
    for index, region in enumerate(regions):
        if region.parent in known:
            regions[index] = region._replace(
                parent=None if known[region.parent] == region.id else known[region.parent]
            )
    return regions + [
        Region(number, word, word, None, "") for word, number in groups.items() if number not in known
    ]


def _whole(table: TextTable, row: Row, column: int) -> int:
    if not (match := re.fullmatch(r"(\d{1,18})([.,]0{1,2})?", row.cells[column])):
        raise InputError(
            f"{table.place(row)} has '{row.cells[column]}' for {table.header[column]}. An id is a whole "
            "number, 0 or more."
        )
    return int(match[1])
