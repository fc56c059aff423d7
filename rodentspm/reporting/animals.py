"""Each animal's picture and scores, kept in a folder, and the quality page that shows them."""

import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from PIL import Image

from rodentspm.registration.quality import Quality
from rodentspm.reporting.checks import as_bytes
from rodentspm.reporting.templating import render
from rodentspm.support.files import write_bytes, write_text

FORMAT_VERSION = 1
PAGE, _FOLDER = "quality.html", "quality"
_FULL_SIZE = 25  # animals: beyond so many, the better ones' pictures are smaller


@dataclass(frozen=True, eq=False)
class Animal:
    """A scan's name, a few `facts` in words, its registration's scores, and its picture as JPEG."""

    name: str
    facts: str
    quality: Quality | None
    picture: bytes | None


def check_path(folder: Path, name: str) -> Path:
    """Where a scan's picture is kept."""
    return folder / _FOLDER / f"{name}.jpg"


def save_check(
    folder: Path, name: str, picture: Image.Image, quality: Quality | None, facts: str = ""
) -> None:
    """Keep a scan's picture, with its scores in the file's comment."""
    note = {"format_version": FORMAT_VERSION, "facts": facts, "quality": quality and asdict(quality)}
    picture.info["comment"] = json.dumps(note)
    write_bytes(check_path(folder, name), as_bytes(picture))


def load_check(folder: Path, name: str) -> Animal:
    """What `save_check` kept. If that is lost, there is only the name."""
    try:
        content = check_path(folder, name).read_bytes()
        note = json.loads(Image.open(io.BytesIO(content)).info["comment"])
        return Animal(name, note["facts"], note["quality"] and Quality(**note["quality"]), content)
    except (KeyError, OSError, TypeError, ValueError):
        return Animal(name, "", None, None)


def worst_first(animals: Iterable[Animal]) -> list[Animal]:
    """By the number of problems, then by the match inside."""
    ordered = sorted(
        animals, key=lambda one: (-len(one.quality.problems), one.quality.match) if one.quality else (0, 0)
    )
    return [*ordered[:_FULL_SIZE], *map(_smaller, ordered[_FULL_SIZE:])]


def write_quality_page(
    folder: Path, title: str, warnings: Sequence[str], names: Sequence[str] = (), **overview: Any
) -> Path:
    """The page of the scans `names`, or of all that were ever written to `folder`.

    `overview` may hold a `picture` and `lines` of text, which come first.
    """
    names = names or sorted(path.stem for path in (folder / _FOLDER).glob("[!.]*.jpg"))
    animals = worst_first(load_check(folder, name) for name in names)
    flagged = [one.name for one in animals if one.quality and one.quality.problems]
    page = render(
        "quality.html", title=title, warnings=warnings, animals=animals, flagged=flagged, overview=overview
    )
    return write_text(folder / PAGE, page)


def _smaller(animal: Animal) -> Animal:
    if animal.picture is None:
        return animal
    return Animal(
        animal.name, animal.facts, animal.quality, as_bytes(Image.open(io.BytesIO(animal.picture)).reduce(2))
    )
