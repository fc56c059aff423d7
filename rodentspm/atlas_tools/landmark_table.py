"""A table of landmarks, and the coordinate system that it gives each animal."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rodentspm.images.naming import stem_of
from rodentspm.population.landmarks import (
    SYSTEMS,
    System,
    frame_from_points,
    frames_from_sets,
    require_spread,
)
from rodentspm.registration.brain import Brain
from rodentspm.spatial.inputs.scans import Scan
from rodentspm.support.errors import InputError, quoted, unknown_name
from rodentspm.support.files import find_path
from rodentspm.support.notices import log
from rodentspm.support.text_table import fold_text, read_text_table

Landmarks = list[dict[str, np.ndarray]]


def read_landmarks(path: Path, scans: Sequence[Scan]) -> Landmarks:
    """For each scan, its points by name, in header units, from the columns image, name, x, y and z."""
    table = read_text_table(path, ["image", "name", "x", "y", "z"])
    found: Landmarks = [{} for _ in scans]
    for row, image, name in zip(
        table.rows,
        *(table.filled(table.rows, table.column(title)) for title in ("image", "name")),
        strict=True,
    ):
        place, stem = (
            find_path(path.parent, image).resolve(),
            fold_text(stem_of(re.split(r"[/\\]", image)[-1])),
        )
        same = [n for n, scan in enumerate(scans) if scan.file.path and scan.file.path.resolve() == place]
        same = same or [
            n for n, scan in enumerate(scans) if stem in (fold_text(scan.name), fold_text(scan.file.stem))
        ]
        if len(same) != 1:
            raise InputError(
                f"{table.place(row)}: {unknown_name('one image', image, (scan.name for scan in scans))}"
            )
        if fold_text(name) in found[same[0]]:
            raise InputError(f"{table.place(row)} gives '{name}' of {image} again. Remove one.")
        found[same[0]][fold_text(name)] = np.array([table.number(row, axis) for axis in "xyz"])
    for scan, own in zip(scans, found, strict=True):
        if lacking := [
            name for name in dict.fromkeys(name for one in found for name in one) if name not in own
        ]:
            raise InputError(
                f"{path} lacks {quoted(lacking)} for {scan.name}. Every image needs every landmark."
            )
        if len(own) > 2:
            require_spread(
                np.array(list(own.values())),
                f"The landmarks of {scan.name}",
                "Move one off the line, or give only an origin and a second point.",
            )
    return found


def choose_system(landmarks: Landmarks, system: str | None) -> System | None:
    """The preset that is asked for or that the names fit, or one of two names.

    None fits all the points at once.
    """
    names = list(landmarks[0])
    if system is None:
        fitting = [
            one for one in SYSTEMS.values() if set(one.origin) & set(names) and set(one.second) & set(names)
        ]
        if fitting or len(names) > 2:
            return next(iter(fitting), None)
    parts = [fold_text(part) for part in system.split(",")] if system else names
    if system not in SYSTEMS and len(parts) != 2:
        raise InputError(
            f"A coordinate system is one of {quoted(SYSTEMS)}, or two landmarks as ORIGIN,SECOND; not "
            f"'{','.join(parts)}'."
        )
    chosen = SYSTEMS.get(system or "") or System((parts[0],), (parts[1],), f"the landmark '{parts[0]}'")
    for wanted in (chosen.origin, chosen.second):
        if not set(wanted) & set(names):
            raise unknown_name("landmark", wanted[0], names)
    return chosen


def landmark_frames(
    landmarks: Landmarks,
    system: System | None,
    brains: Sequence[Brain],
    rough: Sequence[np.ndarray],
    names: Sequence[str],
    scale: float,
) -> list[np.ndarray]:
    """For each animal, the rigid matrix from the common system to its world, in true mm."""
    if system is None:
        log.info("The animals are fitted rigidly on all %d landmarks.", len(landmarks[0]))
        return frames_from_sets(
            np.array([[own[name] for name in landmarks[0]] for own in landmarks]) / scale, rough
        )
    frames = []
    for own, brain, pose, name in zip(landmarks, brains, rough, names, strict=True):
        origin, second = (
            next(own[word] for word in words if word in own) / scale
            for words in (system.origin, system.second)
        )
        frames.append(frame_from_points(brain, pose, origin, second, system.ahead, name))
    return frames
