"""The two tables that go with the plates: where each plate lies, and the points that name its regions."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from rodentspm.spaces.template_set import TISSUES
from rodentspm.support.errors import InputError, unknown_name
from rodentspm.support.files import find_listed
from rodentspm.support.text_table import Row, TextTable, fold_text, read_text_table

_LEAST_PLATES = 3  # fewer give no shape from front to back
# The words in a region's name that suggest its tissue. Any other region is grey matter.
_TISSUE_WORDS = {
    "csf": r"ventricle$|ventricular|aqueduct|canal|recess",
    "white": r"tract|commissure|callosum|capsule|fimbria|fornix|peduncle|lemniscus|fasciculus"
    r"|bundle|nerve|chiasm|decussation|alveus|cingulum|white matter|arbor",
}


class Landmark(NamedTuple):
    """A pixel of a plate, and its known mediolateral and dorsoventral coordinates in mm."""

    row: float
    column: float
    ml: float
    dv: float


class NamedPoint(NamedTuple):
    """A pixel of a plate, and the number of the region that it lies in."""

    row: float
    column: float
    number: int


@dataclass
class Plate:
    """The picture of a coronal plate at `ap` mm from bregma, with the points that name its regions."""

    path: Path
    ap: float
    landmark: Landmark | None
    points: list[NamedPoint] = field(default_factory=list)


@dataclass(frozen=True)
class Structure:
    """A region that the points name. Its `tissue` is "grey", "white" or "csf"."""

    name: str
    acronym: str
    tissue: str


def read_plates(path: Path) -> list[Plate]:
    """Read the table of plates, and return them from back to front.

    It has the columns `file` and `ap`, and optionally a landmark: `column`, `row`, `dv` and `ml`.
    """
    table = read_text_table(path, ["file", "ap"])
    files = table.filled(table.rows, table.column("file"))
    plates: list[Plate] = []
    for row, file in zip(table.rows, files, strict=True):
        landmark = _read_landmark(table, row)
        plate = Plate(find_listed(path.parent, file), table.number(row, "ap"), landmark)
        if not plate.path.is_file():
            raise InputError(f"{table.place(row)}: the picture {plate.path} does not exist. Check the path.")
        for earlier in plates:
            if earlier.ap == plate.ap or earlier.path.name == plate.path.name:
                raise InputError(
                    f"{table.place(row)} has the position or the name of {earlier.path.name}. Give each "
                    "plate its own."
                )
        plates.append(plate)
    if len(plates) < _LEAST_PLATES:
        raise InputError(f"{path} lists {len(plates)} plates, and a volume takes at least {_LEAST_PLATES}.")
    return sorted(plates, key=lambda plate: plate.ap)


def read_points(path: Path, plates: list[Plate]) -> list[Structure]:
    """Read the table of points, add each point to its plate, and return the regions that they name.

    It has the columns `file`, `column`, `row` and `name`, and optionally `acronym` and `tissue`. A region's
    number is its place in the returned list, from 1.
    """
    table = read_text_table(path, ["file", "column", "row", "name"])
    files = table.filled(table.rows, table.column("file"))
    names = table.filled(table.rows, table.column("name"))
    plate_by_file = {fold_text(plate.path.name): plate for plate in plates}
    structures: list[Structure] = []
    number_by_name: dict[str, int] = {}
    for row, file, typed_name in zip(table.rows, files, names, strict=True):
        file_name = re.split(r"[/\\]", file)[-1]
        plate = plate_by_file.get(fold_text(file_name))
        if plate is None:
            plate_names = [listed.path.name for listed in plates]
            raise InputError(f"{table.place(row)}: {unknown_name('plate', file, plate_names)}")
        # Letter case tells regions apart in printed atlases: CG is a nucleus, and cg a tract.
        name = " ".join(typed_name.split())
        if name not in number_by_name:
            structures.append(_read_structure(table, row, name))
            number_by_name[name] = len(structures)
        point = NamedPoint(table.number(row, "row"), table.number(row, "column"), number_by_name[name])
        plate.points.append(point)
    return structures


def _read_landmark(table: TextTable, row: Row) -> Landmark | None:
    """Read a plate's landmark, if its row of the table gives one."""
    if not _optional_cell(table, row, "row"):
        return None
    return Landmark(
        row=table.number(row, "row"),
        column=table.number(row, "column"),
        ml=table.number(row, "ml") if _has_column(table, "ml") else 0.0,
        dv=table.number(row, "dv"),
    )


def _read_structure(table: TextTable, row: Row, name: str) -> Structure:
    """Read the acronym and the tissue of a region, from the first row that names it."""
    acronym = _optional_cell(table, row, "acronym")
    tissue = fold_text(_optional_cell(table, row, "tissue")).replace("gray", "grey")
    if not tissue:
        tissue = _guess_tissue(name)
    if tissue not in TISSUES:
        raise InputError(f"{table.place(row)}: {unknown_name('tissue', tissue, TISSUES)}")
    return Structure(name, acronym or name, tissue)


def _guess_tissue(name: str) -> str:
    """Guess a region's tissue from its name. The nucleus of a tract is grey matter."""
    folded_name = fold_text(name)
    if "nucle" not in folded_name:
        for tissue, words in _TISSUE_WORDS.items():
            if re.search(words, folded_name):
                return tissue
    return "grey"


def _has_column(table: TextTable, title: str) -> bool:
    return title in map(fold_text, table.header)


def _optional_cell(table: TextTable, row: Row, title: str) -> str:
    """Return a row's cell, or an empty text if the table lacks that column."""
    return row.cells[table.column(title)] if _has_column(table, title) else ""
