"""Reading an atlas's lookup table, in any of the formats that atlases come with."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from rodentspm.spaces.lookup_columns import from_columns, has_columns
from rodentspm.spaces.regions import Region, colour_of
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log
from rodentspm.support.text import read_text
from rodentspm.support.workbook import is_workbook

_COMMENT = re.compile(r"(#|//|%|;).*|\W*")
_ITK_SNAP = re.compile(r'(\d+)\s+(\d+)\s+(\d+)\s+(\d+)\s+[\d.,]+\s+[01]\s+[01]\s+"(.*)"')
_FREESURFER = re.compile(
    r"(\d+)[\s,;]+(.+?)[\s,;]+(\d{1,3})[\s,;]+(\d{1,3})[\s,;]+(\d{1,3})([\s,;]+\d{1,3})?"
)
_MRICRON = re.compile(r"(\d+)[\s|]+([^\s|]+)[\s|]+\d+")
_PLAIN = re.compile(r"(\d{1,18})(?:\.0*)?\s*[\s,;|:=]\s*(\S.*?)[\s,;|]*")


def read_lookup_table(path: Path) -> list[Region]:
    """The regions as the file lists them, with the background left out. Refuses an id that has two names."""
    text = "" if is_workbook(path) else read_text(path, "lookup table").strip()
    try:
        if text.startswith("<"):
            regions = list(_from_xml(text, path))
        elif text.startswith(("{", "[")):
            regions = list(_from_json(json.loads(text), None))
        elif is_workbook(path) or has_columns(text):
            regions = from_columns(path)
        else:
            regions = _from_lines(text, path)
    except InputError:
        raise
    except (
        ElementTree.ParseError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise InputError(
            f"Cannot read {path} as a lookup table ({type(error).__name__}: {error}). Check that it is "
            "whole, or list 'id name' on each line."
        ) from error
    by_id: dict[int, Region] = {}
    for region in regions:
        if region.id and by_id.setdefault(region.id, region).name != region.name:
            raise InputError(
                f"{path} uses the id {region.id} twice: for '{by_id[region.id].name}' and for "
                f"'{region.name}'. Correct one."
            )
    if not by_id:
        raise InputError(f"{path} names no region. List an id and a name on each line.")
    return list(by_id.values())


def _region(number: Any, name: str, colour: str = "", acronym: str = "", parent: Any = None) -> Region:
    name = " ".join(name.split())
    if not name:
        raise ValueError(f"the id {number} has no name")
    return Region(
        int(number), " ".join(acronym.split()) or name, name, None if parent is None else int(parent), colour
    )


def _from_lines(text: str, path: Path) -> list[Region]:
    lines = [line.strip() for line in text.splitlines() if not _COMMENT.fullmatch(line.strip())]
    numbered = [line for line in lines if _PLAIN.fullmatch(line)]
    if others := [line for line in lines[1:] if not _PLAIN.fullmatch(line)]:  # the first may be a heading
        log.warning(
            "In %s, these lines do not start with an id and a name, and are left out: %s.",
            path,
            quoted(others),
        )
    bare = [re.sub(r"\s+(#|//).*", "", line) for line in numbered]
    if all(found := [_ITK_SNAP.match(line) for line in numbered]):
        return [_region(one[1], one[5], colour_of(one.groups()[1:4])) for one in found if one and int(one[1])]
    if all(found := [_FREESURFER.fullmatch(line) for line in bare]):
        return [_region(one[1], one[2], colour_of(one.groups()[2:5])) for one in found if one]
    found = [_MRICRON.fullmatch(line) for line in bare]
    # 'layer 1' and 'layer 2' are names, and no name and code.
    if not all(found) or len({one[2] for one in found if one}) < len(found):
        found = [_PLAIN.fullmatch(line) for line in bare]
    return [_region(one[1], re.sub(r'^"(.*)"$', r"\1", one[2])) for one in found if one]


def _from_xml(text: str, path: Path) -> Iterator[Region]:
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which no lookup table needs. Remove them.")
    root = ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text, flags=re.DOTALL))
    # FSL counts a probabilistic atlas's volumes from 0, and its summary image from 1.
    shift = (root.findtext("header/type") or "").strip().lower().startswith("probab")
    for label in root.iter("label"):
        if "index" in label.attrib:
            yield _region(int(label.attrib["index"]) + shift, label.text or "")
        else:
            colour = colour_of(re.findall(r"[\d.]+", label.findtext("RGBA") or "")[:3])
            yield _region(
                label.findtext("index"),
                label.findtext("name") or "",
                colour,
                label.findtext("short_name") or "",
            )


def _from_json(content: Any, parent: int | None) -> Iterator[Region]:
    """Allen's structure graph, nested or flat, and BrainGlobe's list."""
    if isinstance(content, list):
        for item in content:
            yield from _from_json(item, parent)
    elif "msg" in content:
        yield from _from_json(content["msg"], parent)
    else:
        lineage = content.get("structure_id_path") or []
        lineage = re.findall(r"\d+", lineage) if isinstance(lineage, str) else lineage
        above = (
            lineage[-2]
            if len(lineage) > 1
            else None
            if lineage
            else content.get("parent_structure_id", parent)
        )
        colour = colour_of(content.get("color_hex_triplet") or content.get("rgb_triplet") or "")
        yield _region(content["id"], str(content["name"]), colour, str(content.get("acronym") or ""), above)
        yield from _from_json(content.get("children") or [], content["id"])


def regions_from_structures(structures: list[dict[str, Any]]) -> list[Region]:
    """Those of a list that is in memory, in Allen's or BrainGlobe's form."""
    return list(_from_json(structures, None))
