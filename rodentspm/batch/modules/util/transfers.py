"""Checks on a user's files, for the steps that move, copy, pack and unpack them."""

import filecmp
from pathlib import Path

from rodentspm.images.naming import split_volume_number
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError


def whole_files(paths: list[str]) -> list[Path]:
    """List the files of `paths` without their volume numbers, each once."""
    return list(dict.fromkeys(Path(split_volume_number(path)[0]) for path in paths))


def require_nothing_replaced(transfers: dict[Path, Path]) -> None:
    """Refuse a target that exists and differs from its source. `transfers` maps sources to targets."""
    for source, target in transfers.items():
        if target.exists() and not filecmp.cmp(source, target, shallow=False):
            raise would_replace(source, target)


def would_replace(source: Path, target: Path) -> InputError:
    """Make the error for a `target` that exists with another content than its `source`."""
    return InputError(
        f"{target} exists and differs from {source}. Give {argument('overwrite', True)} to replace it."
    )
