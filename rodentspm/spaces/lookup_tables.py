"""Reading an atlas's lookup table, in any of the formats that atlases come with."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from rodentspm.spaces.lookup_columns import from_columns, has_columns
from rodentspm.spaces.regions import Region, hex_colour
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log
from rodentspm.support.text import read_text
from rodentspm.support.workbook import is_workbook

_COMMENT_LINE = re.compile(r"(#|//|%|;).*|\W*")
_TRAILING_COMMENT = re.compile(r"\s+(#|//).*")

# The formats that have one region on each line.
_ITK_SNAP = re.compile(  # 7 255 0 16 1 1 1 "Thalamus"
    r'(?P<id>\d+)\s+(?P<red>\d+)\s+(?P<green>\d+)\s+(?P<blue>\d+)\s+[\d.,]+\s+[01]\s+[01]\s+"(?P<name>.*)"'
)
_FREESURFER = re.compile(  # 7 Thalamus 255 0 16 0
    r"(?P<id>\d+)[\s,;]+(?P<name>.+?)"
    r"[\s,;]+(?P<red>\d{1,3})[\s,;]+(?P<green>\d{1,3})[\s,;]+(?P<blue>\d{1,3})([\s,;]+\d{1,3})?"
)
_MRICRON = re.compile(r"(?P<id>\d+)[\s|]+(?P<name>[^\s|]+)[\s|]+\d+")  # 7 Thalamus 2001
_PLAIN = re.compile(r"(?P<id>\d{1,18})(?:\.0*)?\s*[\s,;|:=]\s*(?P<name>\S.*?)[\s,;|]*")  # 7 Thalamus

# What the parsers raise where a file is damaged, or lacks a field.
_PARSE_ERRORS = (ElementTree.ParseError, ValueError, LookupError, TypeError, AttributeError, RecursionError)


def read_lookup_table(path: Path) -> list[Region]:
    """Read the regions as a file lists them, without the background. An id with two names is refused."""
    try:
        regions = _read_any_format(path)
    except InputError:
        raise
    except _PARSE_ERRORS as error:
        raise InputError(
            f"Cannot read {path} as a lookup table ({type(error).__name__}: {error}). Check that it is "
            "whole, or list 'id name' on each line."
        ) from error
    by_id: dict[int, Region] = {}
    for region in regions:
        if region.id == 0:
            continue
        first = by_id.setdefault(region.id, region)
        if first.name != region.name:
            raise InputError(
                f"{path} uses the id {region.id} twice: for '{first.name}' and for '{region.name}'. "
                "Correct one."
            )
    if not by_id:
        raise InputError(f"{path} names no region. List an id and a name on each line.")
    return list(by_id.values())


def regions_from_structures(structures: list[dict[str, Any]]) -> list[Region]:
    """Convert a list of structures, in Allen's or BrainGlobe's form, to regions."""
    return list(_from_json(structures, None))


def _read_any_format(path: Path) -> list[Region]:
    """Tell a file's format from its content, and read its regions."""
    if is_workbook(path):
        return from_columns(path)
    text = read_text(path, "lookup table").strip()
    if text.startswith("<"):
        return list(_from_xml(text, path))
    if text.startswith(("{", "[")):
        return list(_from_json(json.loads(text), None))
    if has_columns(text):
        return from_columns(path)
    return _from_lines(text, path)


def _make_region(
    region_id: Any, name: str, colour: str = "", acronym: str = "", parent: Any = None
) -> Region:
    """Make a region from the fields of a file, with single spaces. The name stands in for no acronym."""
    name = " ".join(name.split())
    if not name:
        raise ValueError(f"the id {region_id} has no name")
    acronym = " ".join(acronym.split()) or name
    return Region(int(region_id), acronym, name, None if parent is None else int(parent), colour)


def _from_lines(text: str, path: Path) -> list[Region]:
    """Read a text with one region on each line, in the first format that fits all its lines."""
    lines = _region_lines(text, path)
    itk_snap = [match for line in lines if (match := _ITK_SNAP.match(line))]
    if len(itk_snap) == len(lines):
        return [_coloured_region(match) for match in itk_snap if int(match["id"]) != 0]

    # Only ITK-SNAP's quotes can protect a # within a name.
    lines = [_TRAILING_COMMENT.sub("", line) for line in lines]
    freesurfer = _matches(_FREESURFER, lines)
    if len(freesurfer) == len(lines):
        return [_coloured_region(match) for match in freesurfer]

    mricron = _matches(_MRICRON, lines)
    # Names must differ without the last number: in 'layer 1' and 'layer 2' it is no code, but the name's end.
    is_mricron = len({match["name"] for match in mricron}) == len(lines)
    matches = mricron if is_mricron else _matches(_PLAIN, lines)
    return [_make_region(match["id"], re.sub(r'^"(.*)"$', r"\1", match["name"])) for match in matches]


def _region_lines(text: str, path: Path) -> list[str]:
    """Pick out the lines that start with an id and a name. Warn of others, except comments and a heading."""
    lines = [line.strip() for line in text.splitlines() if not _COMMENT_LINE.fullmatch(line.strip())]
    unreadable = [line for line in lines[1:] if not _PLAIN.fullmatch(line)]
    if unreadable:
        log.warning(
            "In %s, these lines do not start with an id and a name, and are left out: %s.",
            path,
            quoted(unreadable),
        )
    return [line for line in lines if _PLAIN.fullmatch(line)]


def _matches(pattern: re.Pattern[str], lines: list[str]) -> list[re.Match[str]]:
    """Match whole lines, and leave out those that do not fit."""
    return [match for match in map(pattern.fullmatch, lines) if match]


def _coloured_region(match: re.Match[str]) -> Region:
    """Make a region from a line that gives an id, a name and a colour."""
    return _make_region(match["id"], match["name"], hex_colour(match.group("red", "green", "blue")))


def _from_xml(text: str, path: Path) -> Iterator[Region]:
    """Read the XML of FSL, whose labels have attributes, or of SPM, whose labels have elements."""
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which no lookup table needs. Remove them.")
    root = ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text, flags=re.DOTALL))
    # FSL counts a probabilistic atlas's volumes from 0, and its summary image from 1.
    atlas_type = (root.findtext("header/type") or "").strip().lower()
    id_offset = 1 if atlas_type.startswith("probab") else 0
    for label in root.iter("label"):
        if "index" in label.attrib:
            yield _make_region(int(label.attrib["index"]) + id_offset, label.text or "")
        else:
            channels = re.findall(r"[\d.]+", label.findtext("RGBA") or "")
            yield _make_region(
                label.findtext("index"),
                name=label.findtext("name") or "",
                colour=hex_colour(channels[:3]),
                acronym=label.findtext("short_name") or "",
            )


def _from_json(content: Any, enclosing_id: int | None) -> Iterator[Region]:
    """Read Allen's structure graph, nested or flat, or BrainGlobe's list.

    `enclosing_id` is that of the structure among whose children the content is nested.
    """
    if isinstance(content, list):
        for item in content:
            yield from _from_json(item, enclosing_id)
    elif "msg" in content:  # the envelope of Allen's web service
        yield from _from_json(content["msg"], enclosing_id)
    else:
        parent = _parent_in_json(content, enclosing_id)
        colour = hex_colour(content.get("color_hex_triplet") or content.get("rgb_triplet") or "")
        acronym = str(content.get("acronym") or "")
        yield _make_region(content["id"], str(content["name"]), colour, acronym, parent)
        yield from _from_json(content.get("children") or [], content["id"])


def _parent_in_json(structure: Any, enclosing_id: int | None) -> Any:
    """Find a structure's parent: from its path of ids, or else from its own field, or else from nesting."""
    lineage = structure.get("structure_id_path") or []
    if isinstance(lineage, str):
        lineage = re.findall(r"\d+", lineage)
    if len(lineage) > 1:
        return lineage[-2]
    if lineage:  # the root
        return None
    return structure.get("parent_structure_id", enclosing_id)
