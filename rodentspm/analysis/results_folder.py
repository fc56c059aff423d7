"""A results folder: its record, and protecting or clearing the analysis that it holds."""

import importlib.metadata
import json
import platform
import re
from pathlib import Path
from typing import Any

from rodentspm.support.errors import InputError, quoted
from rodentspm.support.files import read_versioned_json, write_json
from rodentspm.support.notices import log
from rodentspm.support.version import __version__

FORMAT_VERSION = 1
RECORD, SPM_MAT, REPORT, ANIMALS = "analysis.json", "SPM.mat", "report.html", "animals"
TEMPLATE, BETWEEN = "study_template", "between_animals"
SECTIONS = "sections"
MEAN, VALUES, LABEL_SUMS = "mean.nii", "values.npy", "label_sums.npz"
_LIBRARIES = ("numpy", "scipy", "numba", "nibabel", "pandas", "nilearn", "matplotlib", "statsmodels")
_CONTRAST_IMAGE = r"(con|ess|spmT|spmF)_\d{4}\.(nii|img|hdr)"
_QUESTION = (
    r"(\+\d{4})*(_n\d+)?_(FWE|FDR|TFCE|none)[-+.e\d]+_k[+.e\d]+"
    r"(_(masked|svc|perm|atlas|and)-[0-9a-f]{6}|_mm)*"
)
_TABLE_OR_EXPORT = (
    rf"(table|regions|effects|values)_\d{{4}}\.tsv|(clusters|significant|tfcep?)_\d{{4}}({_QUESTION})?\.nii"
    rf"|(table|regions|effects|values|montage|report)_\d{{4}}{_QUESTION}(\.[a-z]+){{1,2}}"
    r"|spm[TF]_\d{4}_.+\.(nii|img|hdr)|regionwise_(values|tests)_\w+-[0-9a-f]{6}\.(tsv|html)"
)
_OF_THE_MODEL = r"((beta|Res)_\d{4}|mask|ResMS|RPV)\.(nii|img|hdr)|SPM\.mat"
_OF_ANALYSE = (
    r"mean\.nii|analysis\.json|report\.html|values\.npy|label_sums\.npz|regionwise_(values|tests)\.tsv"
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
        return self._matching(_OF_ANALYSE, _OF_THE_MODEL, _CONTRAST_IMAGE, _TABLE_OR_EXPORT)

    def record(self) -> dict[str, Any]:
        """What `analyse` noted here; nothing if it made no analysis here."""
        return (
            read_versioned_json(self.path / RECORD, FORMAT_VERSION) if (self.path / RECORD).exists() else {}
        )

    def earlier(self) -> dict[str, Any]:
        """The record of an analysis that may be replaced; nothing if it cannot be read."""
        try:
            return self.record()
        except InputError:
            return {}

    def holds(self, fingerprint: str) -> bool:
        """Whether `analyse` left the analysis with this fingerprint here."""
        return self.earlier().get("fingerprint") == fingerprint

    def require_free(self, fingerprint: str, settings: dict[str, Any] | None = None) -> None:
        """Refuse to replace a finished analysis of other inputs or `settings`."""
        if self.finished and not self.holds(fingerprint):
            before, now = self.record().get("settings", {}), json.loads(json.dumps(settings or {}))
            changed = [name for name, value in now.items() if before.get(name, value) != value]
            raise InputError(
                f"{self.path} holds a finished analysis of other scans or settings"
                + f" ({quoted(changed)})" * bool(changed)
                + ". Give --overwrite to replace it, keeping the registrations that still apply, or choose "
                "another --out. `rodentspm results` adds a threshold or a contrast, and replaces nothing."
            )

    def clear(self, *, keep_tables: bool = False) -> None:
        """Remove a finished analysis's results, so that none can pass for one of the next's."""
        if self.finished:
            ours = self._matching(_OF_ANALYSE) if (self.path / RECORD).exists() else []
            for file in [self.path / RECORD, self.path / SPM_MAT, *ours, *self._matching(_OF_THE_MODEL)]:
                file.unlink(missing_ok=True)
            self.clear_contrasts(keep_tables=keep_tables)
            if ours:
                ResultsFolder(self.path / BETWEEN).clear(keep_tables=keep_tables)

    def clear_contrasts(self, *, keep_tables: bool) -> None:
        """Remove the contrasts' images and, unless the same contrasts come again, their tables
        and exports.
        """
        stale = [] if keep_tables else self._matching(_TABLE_OR_EXPORT)
        if stale:
            log.info("Removing what the earlier contrasts gave: %s.", quoted(file.name for file in stale))
        for file in [*self._matching(_CONTRAST_IMAGE), *stale]:
            file.unlink()

    def _matching(self, *patterns: str) -> list[Path]:
        return sorted(file for file in self.path.glob("*") if re.fullmatch("|".join(patterns), file.name))

    def finish(self, fingerprint: str, record: dict[str, Any]) -> None:
        """Write the record, which marks the analysis as finished."""
        write_json(
            self.path / RECORD, {"format_version": FORMAT_VERSION, "fingerprint": fingerprint, **record}
        )


def versions() -> dict[str, str]:
    """The version of everything that shapes a result."""
    libraries = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {"rodentspm": __version__, "python": platform.python_version(), **libraries}
