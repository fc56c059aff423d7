"""Where template sets and atlases are kept."""

from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).resolve().parent.parent
_RECORDS = {"templates": "space.json", "atlases": "atlas.json"}


def installed(kind: Literal["templates", "atlases"]) -> dict[str, Path]:
    """The folder of each template set, or of each atlas, by name."""
    # A wheel carries the data inside the package; a checkout has it beside the package.
    root = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
    return {record.parent.name: record.parent for record in sorted(root.glob(f"{kind}/*/{_RECORDS[kind]}"))}
