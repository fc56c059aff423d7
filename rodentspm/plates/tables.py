"""The two tables that go with the plates: where each lies, and the points that name its regions."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from rodentspm.spaces.template_set import TISSUES
from rodentspm.support.errors import InputError, unknown_name
from rodentspm.support.files import find_listed
from rodentspm.support.text_table import Row, TextTable, fold_text, read_text_table

_GUESSES = {
    "csf": r"ventricle$|ventricular|aqueduct|canal|recess",
    "white": r"tract|commissure|callosum|capsule|fimbria|fornix|peduncle|lemniscus|fasciculus"
    r"|bundle|nerve|chiasm|decussation|alveus|cingulum|white matter|arbor",
}


@dataclass
class Plate:
    """A picture at `ap` mm from bregma.

    Its `landmark` is (row, column, ml, dv), and its `points` (row, column, region number).
    """

    path: Path
    ap: float
    landmark: tuple[float, ...] | None
    points: list[tuple[float, float, int]] = field(default_factory=list)


@dataclass(frozen=True)
class Structure:
    """A region that the points name."""

    name: str
    acronym: str
    tissue: str


def read_plates(path: Path) -> list[Plate]:
    """The columns `file` and `ap`, and optionally a landmark: `column`, `row`, `dv` and `ml`.

    From back to front.
    """
    table = read_text_table(path, ["file", "ap"])
    titles, plates = set(map(fold_text, table.header)), list[Plate]()
    for row, file in zip(table.rows, table.filled(table.rows, table.column("file")), strict=True):
        marked = "row" in titles and row.cells[table.column("row")]
        landmark = (
            (
                *_numbers(table, row, "row", "column"),
                *(_numbers(table, row, "ml") if "ml" in titles else [0.0]),
                *_numbers(table, row, "dv"),
            )
            if marked
            else None
        )
        plate = Plate(find_listed(path.parent, file), _numbers(table, row, "ap")[0], landmark)
        if not plate.path.is_file():
            raise InputError(f"{table.place(row)}: the picture {plate.path} does not exist. Check the path.")
        if same := [other for other in plates if other.ap == plate.ap or other.path.name == plate.path.name]:
            raise InputError(
                f"{table.place(row)} has the position or the name of {same[0].path.name}. Give each plate "
                "its own."
            )
        plates.append(plate)
    if len(plates) < 3:
        raise InputError(f"{path} lists {len(plates)} plates, and a volume takes at least 3.")
    return sorted(plates, key=lambda plate: plate.ap)


def read_points(path: Path, plates: list[Plate]) -> list[Structure]:
    """The columns `file`, `column`, `row` and `name`, and optionally `acronym` and `tissue`.

    Each point is added to its plate, with the place of its region in the returned list, from 1.
    """
    table = read_text_table(path, ["file", "column", "row", "name"])
    by_name = {fold_text(plate.path.name): plate for plate in plates}
    titles, numbers, structures = set(map(fold_text, table.header)), dict[str, int](), list[Structure]()
    for row, file, name in zip(
        table.rows,
        *(table.filled(table.rows, table.column(title)) for title in ("file", "name")),
        strict=True,
    ):
        if not (plate := by_name.get(fold_text(re.split(r"[/\\]", file)[-1]))):
            raise InputError(
                f"{table.place(row)}: {unknown_name('plate', file, (one.path.name for one in plates))}"
            )
        # Letter case tells regions apart in printed atlases: CG is a nucleus, and cg a tract.
        if (name := " ".join(name.split())) not in numbers:
            acronym, tissue = (
                row.cells[table.column(title)] if title in titles else "" for title in ("acronym", "tissue")
            )
            guess = next(
                (
                    kind
                    for kind, words in _GUESSES.items()
                    if re.search(words, fold_text(name)) and "nucle" not in fold_text(name)
                ),
                "grey",
            )
            if (tissue := fold_text(tissue).replace("gray", "grey") or guess) not in TISSUES:
                raise InputError(f"{table.place(row)}: {unknown_name('tissue', tissue, TISSUES)}")
            structures.append(Structure(name, acronym or name, tissue))
            numbers[name] = len(structures)
        down, across = _numbers(table, row, "row", "column")
        plate.points.append((down, across, numbers[name]))
    return structures


def _numbers(table: TextTable, row: Row, *titles: str) -> list[float]:
    return [table.number(row, title) for title in titles]
