"""Reading a lookup table that has named columns: CSV, TSV or xlsx."""

import re
from pathlib import Path

from rodentspm.spaces.regions import Region, hex_colour
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log
from rodentspm.support.text_table import Row, TextTable, fold_text, read_text_table

_LAST_HEADER_LINE = 50  # lines that are searched for a header, since notes may come before it

# The titles that each kind of column may have, in order of preference. An "index" may only count the rows.
_ID_TITLES = (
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
_NAME_TITLES = (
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
_SIDED_ID_TITLES = {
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
_OPTIONAL_TITLES = {
    "acronym": ("acronym", "abbreviation", "abbrev", "short name"),
    "parent": ("parent", "parent id", "parent structure id", "parent identifier", "hierarchy", "territories"),
    "colour": ("colour", "color", "color hex triplet", "hex", "rgb"),
    "side": ("side", "hemisphere"),
    "red": ("r", "red"),
    "green": ("g", "green"),
    "blue": ("b", "blue"),
}
_SIDE_WORDS = {"l": "left", "left": "left", "lh": "left", "r": "right", "right": "right", "rh": "right"}
_NO_SIDE = ""


def has_columns(text: str) -> bool:
    """Tell whether a line near the top of a text is a header that names ids and some other column."""
    for line in text.splitlines()[:_LAST_HEADER_LINE]:
        if line.startswith(("#", "/")):
            continue
        titles = set(map(_plain_title, re.split(r"[\t;,|]", line)))
        id_titles = titles & {*_ID_TITLES, *_SIDED_ID_TITLES["left"]}
        name_titles = titles & set(_NAME_TITLES)
        if not id_titles:
            continue
        # An id and a name with a tab between them head a plain list, which may have notes around it.
        is_plain_list = len(titles) <= 2 and line.strip().count("\t") == 1
        if name_titles and not is_plain_list:
            return len(id_titles | name_titles) > 1  # "label" alone cannot be both
        # Without a column of names, the other columns must not be read as one.
        all_are_known = len(titles) > 2 and titles <= id_titles.union(*_OPTIONAL_TITLES.values())
        has_both_sides = all(titles & set(choices) for choices in _SIDED_ID_TITLES.values())
        if all_are_known or has_both_sides:
            return True
    return False


def from_columns(path: Path) -> list[Region]:
    """Read a region from each row of a table, or one for each side. A parent may be an id or a name."""
    telling_titles = [*_ID_TITLES, *_NAME_TITLES, *_SIDED_ID_TITLES["left"], *_SIDED_ID_TITLES["right"]]
    spellings = [title.replace(" ", separator) for title in telling_titles for separator in " _."]
    table = read_text_table(path, spellings)
    columns: dict[str, int] = {}
    for index, title in enumerate(table.header):
        columns.setdefault(_plain_title(title), index)

    id_columns = _find_id_columns(table, columns)
    name_titles = (*_NAME_TITLES, *_OPTIONAL_TITLES["acronym"])
    name_column = _find_column(columns, name_titles, apart_from=id_columns.get(_NO_SIDE))
    if not id_columns or name_column is None:
        raise InputError(
            f"{path} needs the columns 'name' and 'id', or 'name', 'left id' and 'right id'. It has "
            f"{quoted(table.header)}."
        )
    optional_columns = {role: _find_column(columns, titles) for role, titles in _OPTIONAL_TITLES.items()}

    regions = []
    named_parents: dict[str, int] = {}
    for row, name in zip(table.rows, table.filled(table.rows, name_column), strict=True):
        cells = {role: _optional_cell(row, column) for role, column in optional_columns.items()}
        ids_by_side = _read_ids(table, row, id_columns)
        parent = _parent_id(cells["parent"], named_parents)
        regions += _regions_of_row(" ".join(name.split()), ids_by_side, parent, cells)
    return _resolve_named_parents(regions, named_parents)


def _plain_title(title: str) -> str:
    """Write a column's title as lower-case words with single spaces."""
    return fold_text(re.sub(r"[\W_]+", " ", title))


def _find_column(
    columns: dict[str, int], titles: tuple[str, ...], apart_from: int | None = None
) -> int | None:
    """Return the index of the first of `titles` among the `columns`, passing over the index `apart_from`."""
    for title in titles:
        if title in columns and columns[title] != apart_from:
            return columns[title]
    return None


def _find_id_columns(table: TextTable, columns: dict[str, int]) -> dict[str, int]:
    """Find the columns of ids by side: a left and a right one, or one with no side, or none at all."""
    left = _find_column(columns, _SIDED_ID_TITLES["left"])
    right = _find_column(columns, _SIDED_ID_TITLES["right"])
    if left is not None and right is not None:
        return {"left": left, "right": right}
    titled_as_ids = [columns[title] for title in _ID_TITLES if title in columns]
    # A column "label" may as well hold the names.
    holding_numbers = [index for index in titled_as_ids if table.rows[0].cells[index][:1].isdecimal()]
    candidates = holding_numbers or titled_as_ids
    if len(candidates) > 1:
        log.warning(
            "In %s, the ids are taken from the column '%s'.", table.label, table.header[candidates[0]]
        )
    return {_NO_SIDE: candidates[0]} if candidates else {}


def _optional_cell(row: Row, column: int | None) -> str:
    """Return a cell with single spaces, or an empty string if the table has no such column."""
    return "" if column is None else " ".join(row.cells[column].split())


def _read_ids(table: TextTable, row: Row, id_columns: dict[str, int]) -> dict[str, int]:
    """Read a row's ids by side. One side may be empty, and an id that both sides share has no side."""
    ids = {}
    for side, column in id_columns.items():
        if row.cells[column] or side == _NO_SIDE:
            ids[side] = _read_id(table, row, column)
    if len(ids) == 2 and ids["left"] == ids["right"]:
        return {_NO_SIDE: ids["left"]}
    return ids


def _read_id(table: TextTable, row: Row, column: int) -> int:
    """Read a cell as an id, which a spreadsheet may have written as 7.0."""
    match = re.fullmatch(r"(\d{1,18})([.,]0{1,2})?", row.cells[column])
    if not match:
        raise InputError(
            f"{table.place(row)} has '{row.cells[column]}' for {table.header[column]}. An id is a whole "
            "number, 0 or more."
        )
    return int(match[1])


def _parent_id(cell: str, named_parents: dict[str, int]) -> int | None:
    """Read a parent's id. A parent that is given by name gets an id below 0, noted in `named_parents`."""
    if not cell:
        return None
    if number := re.fullmatch(r"(-?\d+)([.,]0*)?", cell):
        parent = int(number[1])
        return parent if parent > 0 else None
    return named_parents.setdefault(cell, -1 - len(named_parents))


def _regions_of_row(
    name: str, ids_by_side: dict[str, int], parent: int | None, cells: dict[str, str]
) -> list[Region]:
    """Make a region for each id of a row. `cells` has the row's optional cells, by their roles."""
    acronym = cells["acronym"] or name
    channels = [cells[channel] for channel in ("red", "green", "blue") if cells[channel]]
    colour = hex_colour(cells["colour"] or channels)
    regions = []
    for side, region_id in ids_by_side.items():
        if side == _NO_SIDE:
            listed_side = _SIDE_WORDS.get(fold_text(cells["side"]), _NO_SIDE)
            regions.append(Region(region_id, acronym, name, parent, colour, listed_side))
        else:
            regions.append(Region(region_id, f"{acronym} {side}", f"{name} {side}", parent, colour, side))
    return regions


def _resolve_named_parents(regions: list[Region], named_parents: dict[str, int]) -> list[Region]:
    """Link each parent that was given by name to the row of that name or acronym, or else to a new region."""
    id_by_name = {name: region.id for region in regions for name in (region.name, region.acronym)}
    listed_ids: dict[int | None, int] = {}
    new_parents = []
    for name, provisional_id in named_parents.items():
        if name in id_by_name:
            listed_ids[provisional_id] = id_by_name[name]
        else:
            new_parents.append(Region(provisional_id, name, name, None, ""))
    resolved = []
    for region in regions:
        if region.parent in listed_ids:
            parent = listed_ids[region.parent]
            region = region._replace(parent=None if parent == region.id else parent)
        resolved.append(region)
    return resolved + new_parents
