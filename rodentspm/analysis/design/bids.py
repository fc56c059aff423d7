"""A BIDS folder as a subject table: a row for each animal or session, a column for each kind of image."""

from collections import Counter
from pathlib import Path

from rodentspm.images.naming import stem_of
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log
from rodentspm.support.text_table import Row, TextTable, fold_text, read_text_table

ANIMAL, SESSION = "participant_id", "session"
_LISTING = "participants.tsv"


def bids_folder(path: Path) -> Path | None:
    """The BIDS folder that a path stands for: itself, or that of a participants.tsv."""
    return path if path.is_dir() else path.parent if path.name == _LISTING else None


def read_bids(folder: Path, image_column: str) -> TextTable:
    """participants.tsv, with each animal's sessions.tsv and images. A kind is named as `acq-rare_T2w` is.

    It also answers to its last word, such as `T2w`, and to `image`, where no other kind could be meant.
    """
    if not (folder / _LISTING).is_file():
        raise InputError(
            f"{folder} is a folder with no {_LISTING}. Give a table, or the top of a BIDS folder."
        )
    listing = read_text_table(folder / _LISTING, [ANIMAL])
    if fold_text(image_column) in map(fold_text, listing.header):
        return listing
    records, kinds, listed = [], dict[str, None](), set()
    for row, label in zip(listing.rows, listing.filled(listing.rows, listing.column(ANIMAL)), strict=True):
        animal = folder / f"sub-{label.removeprefix('sub-')}"
        listed.add(animal.name)
        if not animal.is_dir():
            log.warning("%s has no folder in %s, and is left out.", animal.name, folder)
            continue
        for visit in sorted(filter(Path.is_dir, animal.glob("ses-*"))) or [animal]:
            images = {
                _kind(file): file.relative_to(folder).as_posix()
                for pattern in ("*/sub-*.nii", "*/sub-*.nii.gz")
                for file in sorted(visit.glob(pattern))
            }
            kinds |= dict.fromkeys(images)
            own = dict(zip(listing.header, row.cells, strict=True)) | _session_fields(animal, visit)
            records.append((row.number, own, images))
    if unlisted := sorted({path.name for path in folder.glob("sub-*") if path.is_dir()} - listed):
        log.warning("%s does not list %s, whose scans are left out.", listing.label, quoted(unlisted))

    last_words = Counter(kind.rpartition("_")[2] for kind in kinds)
    names = {kind: kind for kind in kinds}
    names |= {word: kind for kind in kinds if last_words[word := kind.rpartition("_")[2]] == 1}
    if len(kinds) == 1:
        names["image"] = next(iter(kinds))
    if fold_text(image_column) not in map(fold_text, names):
        found = (
            f"the kinds {quoted(kinds)}. Choose one with --image-column"
            if kinds
            else "no sub-*/*/*.nii files"
        )
        raise InputError(f"The BIDS folder {folder} holds {found}.")
    fields = list(dict.fromkeys(field for _, own, _ in records for field in own))
    rows = (
        Row(
            number,
            (*(own.get(field, "") for field in fields), *(images.get(kind, "") for kind in names.values())),
        )
        for number, own, images in records
    )
    return TextTable(listing.label, (*fields, *names), tuple(rows), listing.delimiter)


def _kind(file: Path) -> str:
    return "_".join(part for part in stem_of(file).split("_") if not part.startswith(("sub-", "ses-")))


def _session_fields(animal: Path, visit: Path) -> dict[str, str]:
    if visit == animal:
        return {}
    fields, path = {SESSION: visit.name.removeprefix("ses-")}, animal / f"{animal.name}_sessions.tsv"
    if path.is_file():
        table = read_text_table(path, ["session_id"])
        for row in table.rows:
            if row.cells[table.column("session_id")].removeprefix("ses-") == fields[SESSION]:
                return dict(zip(table.header, row.cells, strict=True)) | fields
    return fields
