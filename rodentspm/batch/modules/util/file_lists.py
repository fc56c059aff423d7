"""The steps that make new lists of paths from a list, and change no file: filter, split, parts and frames."""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from rodentspm.batch.context import UNKNOWN, Context, Outputs, all_known
from rodentspm.batch.fields import Counts, Files, Holds, OptionalFiles, Repeated, Text, listed, numbers
from rodentspm.batch.modules.util.file_steps import Pattern
from rodentspm.batch.schema import Module
from rodentspm.images.naming import split_volume_number
from rodentspm.images.reading import load_image, volume_count
from rodentspm.support.errors import InputError, counted
from rodentspm.support.limits import MOST_VOLUMES
from rodentspm.support.notices import log, silenced

# Batches write 1:999 for "up to the last". A list that reaches this number is expected to overshoot.
_BEYOND_THE_LAST = 999

# SPM's types of file, each with the endings that it stands for.
_IMAGE_ENDINGS = r"\.(nii|img)$"
_TYPE_PATTERNS = {
    "any": "",
    "image": _IMAGE_ENDINGS,
    "extimage": _IMAGE_ENDINGS,
    "nifti": _IMAGE_ENDINGS,
    "mat": r"\.(mat|txt)$",
    "batch": r"\.(mat|m|xml)$",
    "xml": r"\.xml$",
    "mesh": r"\.gii$",
}
_FOLDER_TYPE = "dir"


def _frames_from_text(value: Any) -> Any:
    """Read frame numbers that are typed as text, such as '1 3:5'. Empty text stands for all frames."""
    if not isinstance(value, str):
        return value
    frames: list[float] = []
    for word in re.findall(r"[^\s,;\[\]]+", re.sub(r"\s*:\s*", ":", value)):
        if word.lower() == "inf":
            frames.append(np.inf)
        elif match := re.fullmatch(r"(\d{1,9})(?::(\d{1,9}))?", word):
            last = min(int(match[2] or match[1]), MOST_VOLUMES)
            frames += range(int(match[1]), last + 1)
        else:
            raise ValueError(f"It takes frame numbers, as in '1 3:5', not {value!r:.60}.")
    return frames if value.strip() else np.inf


Frames = Annotated[
    np.ndarray,
    numbers(least=1, whole=True, also=np.isposinf),
    BeforeValidator(_frames_from_text),
    Holds("frame numbers, in which a last Inf stands for all further frames"),
]


def _frame_numbers(frames: np.ndarray, count: int) -> list[int]:
    """Spell out `frames` for a file of `count` volumes. Inf goes on from the number before it to the last."""
    spelt_out: list[int] = []
    for frame in frames:
        if np.isfinite(frame):
            spelt_out.append(int(frame))
        else:
            first = spelt_out[-1] + 1 if spelt_out else 1
            spelt_out += range(first, count + 1)
    return spelt_out


def _up_to(count: int, wanted: list[int], field: str, having: str) -> list[int]:
    """Keep the `wanted` numbers up to `count`, and tell of the others. Refuse to keep none.

    `field` names the numbers in messages, and `having` says what there is, as in "a.nii has 3 frames".
    """
    kept = [number for number in wanted if number <= count]
    if not kept:
        raise InputError(f"{field} starts at {min(wanted)}, but {having}.")
    if len(kept) < len(wanted):
        report = log.info if max(wanted) >= _BEYOND_THE_LAST else log.warning
        report("%s goes up to %d, but %s. The higher numbers are left out.", field, max(wanted), having)
    return kept


class ExpandFrames(Module):
    """Lists the chosen `frames` of each 4D file, as `NAME.nii,3`, for a later step. Output: `files`.

    `Inf` lists all frames, and `[5 Inf]` those from the fifth on. Frames that a file lacks are left out, and
    the step says so.
    """

    files: Files
    frames: Frames

    def plan(self, context: Context) -> Outputs:
        return {"files": [UNKNOWN]}

    def run(self, context: Context) -> Outputs:
        names = [split_volume_number(path)[0] for path in self.files]
        ((commonest, times),) = Counter(names).most_common(1)
        if times > 1:
            log.warning("%s is listed %d times, and so are its frames. List it once.", commonest, times)
        volumes = []
        for name in names:
            count = volume_count(load_image(name))
            having = f"{name} has {counted(count, 'frame')}"
            frames = _up_to(count, _frame_numbers(self.frames, count), "frames", having)
            volumes += [f"{name},{frame}" for frame in frames]
        return {"files": volumes}


class FilterFiles(Module):
    """Keeps the files of the type `typ` whose names match the regular expression `filter`. Output: `files`.

    The types are `any`, `image` or `nifti` (`.nii` and `.img`), `mat` (`.mat` and `.txt`), `batch`, `xml`,
    `mesh` and `dir`. Any other `typ` is a second regular expression. Of the paths that end in a volume
    number, only those among `frames` are kept.
    """

    files: OptionalFiles
    typ: Pattern = "any"
    filter: Pattern = ".*"
    frames: Frames | None = None

    def plan(self, context: Context) -> Outputs:
        # Only the disk tells a folder from a file.
        if not all_known(self.files, [self.filter]) or self.typ.lower() == _FOLDER_TYPE:
            return {"files": [UNKNOWN]}
        return {"files": self._kept()}

    def run(self, context: Context) -> Outputs:
        kept = self._kept()
        report = log.info if kept else log.warning
        report("%d of %s pass the filter '%s'.", len(kept), counted(len(self.files), "file"), self.filter)
        self._warn_of_packed_images()
        return {"files": kept}

    def _kept(self) -> list[str]:
        """List the paths that pass all three tests."""
        frames = None if self.frames is None else set(_frame_numbers(self.frames, MOST_VOLUMES))
        kept = []
        for path in self.files:
            name, number = split_volume_number(path)
            is_wanted_frame = frames is None or number is None or number in frames
            if is_wanted_frame and self._has_type(Path(name)) and self._matches(path):
                kept.append(path)
        return kept

    def _has_type(self, file: Path) -> bool:
        """Tell whether a file is of the type `typ`."""
        type_name = self.typ.lower()
        if type_name == _FOLDER_TYPE:
            return file.is_dir()
        if type_name in _TYPE_PATTERNS:
            return bool(re.search(_TYPE_PATTERNS[type_name], file.name, re.IGNORECASE))
        return bool(re.search(self.typ, file.name))

    def _matches(self, path: str) -> bool:
        """Tell whether a path's last part matches `filter`, with or without its volume number."""
        spellings = (path, split_volume_number(path)[0])
        return any(re.search(self.filter, Path(spelling).name) for spelling in spellings)

    def _warn_of_packed_images(self) -> None:
        """Warn of .nii.gz files that only their packing keeps out, unless they are listed unpacked too."""
        if _TYPE_PATTERNS.get(self.typ.lower()) != _IMAGE_ENDINGS:
            return
        names = {split_volume_number(path)[0] for path in self.files}
        packed = [name for name in sorted(names) if name.lower().endswith(".nii.gz")]
        left_out = [name for name in packed if self._matches(name) and name[: -len(".gz")] not in names]
        if left_out:
            log.warning(
                "The type '%s' leaves out %s, such as %s. To keep them, set typ to 'any'.",
                self.typ,
                counted(len(left_out), "packed image"),
                left_out[0],
            )


class SplitList(Module):
    """Parts a list of files into sets, by their places in the list.

    `index` has a list of places for each set, counted from 1: `[[1, 4], [2]]` makes two sets. Places beyond
    the end are left out, and the step says so.

    Outputs: `{1}`, `{2}` and so on are the sets. One more holds the remaining files, so it is `{3}` here.
    """

    name: Text = ""
    files: OptionalFiles
    index: Repeated[Counts] = Field(default_factory=list)

    def plan(self, context: Context) -> Outputs:
        if not all_known(self.files):
            return _numbered([[UNKNOWN]] * (len(self.index) + 1))
        with silenced():  # the run tells of places beyond the end
            return self.run(context)

    def run(self, context: Context) -> Outputs:
        count = len(self.files)
        having = f"the list has {counted(count, 'file')}"
        place_lists = [
            _up_to(count, listed(places), f"index{{{number}}}", having)
            for number, places in enumerate(self.index, 1)
        ]
        remaining = sorted(set(range(1, count + 1)).difference(*place_lists))
        return _numbered(
            [[self.files[place - 1] for place in places] for places in [*place_lists, remaining]]
        )


def _numbered(sets: list[list[str]]) -> Outputs:
    """Name sets of files `{1}`, `{2}` and so on."""
    return {f"{{{number}}}": paths for number, paths in enumerate(sets, 1)}


class FileParts(Module):
    """Takes each path apart, so that a later step can write into a file's folder or use its name.

    Outputs: `p` has each file's folder, and `up` those folders sorted, each once. `n` has each file's name
    without its last ending, and `e` that ending, with any volume number.
    """

    files: Files

    def plan(self, context: Context) -> Outputs:
        if not all_known(self.files):
            return {name: [UNKNOWN] for name in ("p", "up", "n", "e")}
        paths = [Path(path) for path in self.files]
        folders = [str(path.parent) for path in paths]
        return {
            "p": folders,
            "up": sorted(set(folders)),
            "n": [path.stem for path in paths],
            "e": [path.suffix for path in paths],
        }

    def run(self, context: Context) -> Outputs:
        return self.plan(context)
