"""A dynamic scan, read as the weighted mean of some of its frames."""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.images.naming import stem_of
from rodentspm.images.reading import ImageFile, open_volumes
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.text import read_text


@dataclass(frozen=True, eq=False)
class MeanOfFrames(ImageFile):
    """Some `frames` of one file, with `weights` that add up to one."""

    frames: tuple[ImageFile, ...] = ()
    weights: tuple[float, ...] = ()

    def values(self, dtype: type | None = np.float32) -> np.ndarray:
        from rodentspm.images.resampling import resample

        # Realigned frames each lie on a grid of their own.
        parts = (
            np.float32(w) * resample(one.volume(), self.grid, fill=np.nan).data
            for one, w in zip(self.frames, self.weights, strict=True)
        )
        return np.asarray(sum(parts), dtype)


def read_sidecar(file: ImageFile) -> dict[str, Any]:
    """The BIDS fields in NAME.json beside an image, or else those that its own header gives."""
    beside = file.path and file.path.parent / f"{stem_of(file.path)}.json"
    if not beside or not beside.is_file():
        return dict(file.image.extra.get("sidecar", {}))
    try:
        return dict(json.loads(read_text(beside, "sidecar")))
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot read {beside} as JSON fields: {error}") from None


def open_dynamic(path: Path, frames: str | None, window: tuple[float, float] | None) -> ImageFile:
    """The mean over `frames`, such as "4-6", or over a `window` in minutes, each frame by its duration."""
    files = open_volumes([path])
    sidecar = read_sidecar(files[0])
    try:
        starts, lengths = (
            np.array(sidecar[key], float).reshape(len(files)) / 60
            for key in ("FrameTimesStart", "FrameDuration")
        )
    except (KeyError, TypeError, ValueError):
        if window or "FrameDuration" in sidecar:
            raise InputError(
                f"{path} needs a .json file beside it with FrameTimesStart and FrameDuration, in seconds, "
                f"for each of its {len(files)} frames. Without one, choose frames by number with --frames."
            ) from None
        log.info("%s has no frame times beside it, so its frames count equally.", path)
        starts, lengths = np.zeros(len(files)), np.ones(len(files))
    if window:
        weights = (np.minimum(starts + lengths, window[1]) - np.maximum(starts, window[0])).clip(0)
        if weights.sum() < 0.98 * (window[1] - window[0]):
            raise InputError(
                f"The frames of {path} run from {starts.min():g} to {(starts + lengths).max():g} minutes, "
                f"and do not fill the window from {window[0]:g} to {window[1]:g}."
            )
    else:
        match = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", str(frames).strip())
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= len(files):
            raise InputError(
                f"--frames takes a range such as 4-6, and {path} has the frames 1-{len(files)}; not "
                f"'{frames}'."
            )
        numbers = np.arange(1, len(files) + 1)
        weights = lengths * (numbers >= int(match[1])) * (numbers <= int(match[2] or match[1]))
    chosen = np.flatnonzero(weights)
    first = replace(files[chosen[0]], volume_number=None)
    return MeanOfFrames(
        **vars(first), frames=tuple(files[n] for n in chosen), weights=tuple(weights[chosen] / weights.sum())
    )
