"""The subject table in any of its forms, and the images that its rows name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from rodentspm.analysis.design.bids import bids_folder, read_bids
from rodentspm.images.reading import ImageFile
from rodentspm.support.errors import InputError, unknown_name
from rodentspm.support.files import PathLike, find_listed
from rodentspm.support.notices import log
from rodentspm.support.text_table import Row, TextTable, fold_text, read_text_table

_MOST_FAULTS = 10


def open_subject_table(
    source: PathLike | pd.DataFrame, image_column: str, wanted: Sequence[str], only: Mapping[str, object]
) -> tuple[TextTable, Path]:
    """The rows that have the values in `only`, and the folder at which their paths start."""
    if isinstance(source, pd.DataFrame):
        table, folder = _from_data_frame(source), Path()
    elif bids := bids_folder(Path(source)):
        table, folder = read_bids(bids, image_column), bids
    else:
        table, folder = read_text_table(Path(source), [image_column, *wanted]), Path(source).parent
    for name, value in only.items():
        cells = [row.cells[table.column(name)] for row in table.rows]
        kept = tuple(
            row
            for row, cell in zip(table.rows, cells, strict=True)
            if fold_text(cell) == fold_text(str(value))
        )
        if not kept:
            raise unknown_name(name, str(value), dict.fromkeys(cells), table.label)
        log.info("%d of %d rows have the %s '%s', and are kept.", len(kept), len(cells), name, value)
        table = replace(table, rows=kept)
    return table, folder


def open_column(
    table: TextTable, rows: Sequence[Row], column: int, folder: Path, opener: Callable[[Path], ImageFile]
) -> list[ImageFile]:
    """Open every header in a column, and report all the faulty rows together."""
    files, faults = [], []
    for row, cell in zip(rows, table.filled(rows, column), strict=True):
        try:
            files.append(opener(find_listed(folder, cell)))
        except InputError as error:
            faults.append(f"{table.place(row)}: {error}")
    if faults:
        more = [f"... and {len(faults) - _MOST_FAULTS} more rows."] * (len(faults) > _MOST_FAULTS)
        raise InputError("\n".join([*faults[:_MOST_FAULTS], *more]))
    return files


def _from_data_frame(frame: pd.DataFrame) -> TextTable:
    records = frame.astype(object).to_numpy()
    cells = (tuple("" if pd.isna(cell) else str(cell).strip() for cell in record) for record in records)
    rows = tuple(Row(number, row) for number, row in enumerate(cells, 1))
    return TextTable("the table", tuple(str(title).strip() for title in frame.columns), rows)
