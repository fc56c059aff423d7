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
RECORD, SPM_MAT, REPORT, ANIMALS = "analysis.json", "SPM.mat", "report.html", "animals"
_LIBRARIES = ("numpy", "scipy", "numba", "nibabel", "pandas", "nilearn", "matplotlib")
_OF_A_CONTRAST = re.compile(
    r"(con|ess|spmT|spmF|clusters)_\d{4}\.(nii|img|hdr)"
    r"|(table|regions|montage)_\d{4}([-+_].*)?\.(tsv|csv|e?ps|pdf|png|jpg|tif)"
)
_RESULT = re.compile(
    rf"{_OF_A_CONTRAST.pattern}|((beta|Res)_\d{{4}}|mask|ResMS|RPV)\.(nii|img|hdr)"
    r"|mean\.nii|SPM\.mat|analysis\.json|report\.html"
)


class ResultsFolder:
    """The record is removed first and written last, so a folder that has one holds a whole analysis."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def finished(self) -> bool:
        """Whether it holds an analysis, ours or SPM's."""
        return any((self.path / name).exists() for name in (RECORD, SPM_MAT))

    def results(self) -> list[Path]:
        """The files there that bear the name of a result."""
        return [file for file in self.path.glob("*") if _RESULT.fullmatch(file.name)]

    def require_free(self, fingerprint: str) -> None:
        """Refuse to replace a finished analysis of other inputs or settings."""
        ours = self.path / RECORD
        if ours.exists():
            if read_versioned_json(ours, FORMAT_VERSION).get("fingerprint") == fingerprint:
                return
        elif not self.finished:
            return
        raise InputError(
            f"{self.path} holds a finished analysis of other scans or settings. "
            "Give --overwrite to replace it, or choose another --out."
        )

    def clear(self) -> None:
        """Remove a finished analysis's results, so that none can pass for one of the next's."""
        if self.finished:
            ours = (self.path / RECORD).exists()
            results = [file for file in self.results() if ours or file.name != "mean.nii"]
            for file in [self.path / RECORD, self.path / SPM_MAT, *results]:
                file.unlink(missing_ok=True)

    def clear_contrasts(self) -> None:
        """Remove the contrasts' maps and tables, whose numbers will stand for other contrasts."""
        for file in self.path.glob("*"):
            if _OF_A_CONTRAST.fullmatch(file.name):
                file.unlink()

    def finish(self, fingerprint: str, record: dict[str, Any]) -> None:
        """Write the record, which marks the analysis as finished."""
        write_json(
            self.path / RECORD, {"format_version": FORMAT_VERSION, "fingerprint": fingerprint, **record}
        )


def versions() -> dict[str, str]:
    """The version of everything that shapes a result."""
    libraries = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {"rodentspm": __version__, "python": platform.python_version(), **libraries}
