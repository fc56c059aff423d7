"""A results folder: its record, and protecting or clearing the analysis that it holds."""

import importlib.metadata
import platform
import re
from pathlib import Path
from typing import Any

from rodentspm.support.errors import InputError
from rodentspm.support.files import read_versioned_json, write_json
from rodentspm.support.version import __version__

FORMAT_VERSION = 1
RECORD, REPORT, ANIMALS = "analysis.json", "report.html", "animals"
_LIBRARIES = ("numpy", "scipy", "numba", "nibabel", "pandas", "nilearn", "matplotlib")
_RESULT = re.compile(
    r"(beta|con|ess|spmT|spmF|clusters)_\d{4}\.nii|(table|regions)_\d{4}\.tsv|(mask|mean|ResMS|RPV)\.nii"
    r"|SPM\.mat|analysis\.json|report\.html"
)


class ResultsFolder:
    """The record is removed first and written last, so a folder that has one holds a whole analysis."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def results(self) -> list[Path]:
        """The files there that bear the name of a result."""
        return [file for file in self.path.glob("*") if _RESULT.fullmatch(file.name)]

    def require_free(self, fingerprint: str) -> None:
        """Refuse to replace a finished analysis of other inputs or settings."""
        ours = self.path / RECORD
        if ours.exists():
            if read_versioned_json(ours, FORMAT_VERSION).get("fingerprint") == fingerprint:
                return
        elif not (self.path / "SPM.mat").exists():
            return
        raise InputError(
            f"{self.path} holds a finished analysis of other scans or settings. "
            "Give --overwrite to replace it, or choose another --out."
        )

    def clear(self) -> None:
        """Remove a finished analysis's results, so that none can pass for one of the next's."""
        markers = [self.path / name for name in (RECORD, "SPM.mat")]
        if any(marker.exists() for marker in markers):
            for file in [*markers, *self.results()]:
                file.unlink(missing_ok=True)

    def finish(self, fingerprint: str, record: dict[str, Any]) -> None:
        """Write the record, which marks the analysis as finished."""
        write_json(
            self.path / RECORD, {"format_version": FORMAT_VERSION, "fingerprint": fingerprint, **record}
        )


def versions() -> dict[str, str]:
    """The version of everything that shapes a result."""
    libraries = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {"rodentspm": __version__, "python": platform.python_version(), **libraries}
