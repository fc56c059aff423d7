"""A table of landmarks, and the coordinate system that it gives each animal."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rodentspm.images.naming import stem_of
from rodentspm.population.landmarks import (
    SYSTEMS,
    CoordinateSystem,
    pose_from_two_landmarks,
    poses_from_point_sets,
    require_not_collinear,
)
from rodentspm.registration.brain import Brain
from rodentspm.spatial.inputs.scans import Scan
from rodentspm.support.errors import InputError, quoted, unknown_name
from rodentspm.support.files import find_path
from rodentspm.support.notices import log
from rodentspm.support.text_table import fold_text, read_text_table

# For each scan, its landmarks' (x, y, z) in header units, by their names in lower case.
Landmarks = list[dict[str, np.ndarray]]


def read_landmarks(path: Path, scans: Sequence[Scan]) -> Landmarks:
    """Read each scan's landmarks from a table with the columns image, name, x, y and z."""
    table = read_text_table(path, ["image", "name", "x", "y", "z"])
    images = table.filled(table.rows, table.column("image"))
    names = table.filled(table.rows, table.column("name"))
    landmarks: Landmarks = [{} for _ in scans]
    for row, image, name in zip(table.rows, images, names, strict=True):
        matching_scans = _scans_called(image, path.parent, scans)
        if len(matching_scans) != 1:
            scan_names = [scan.name for scan in scans]
            raise InputError(f"{table.place(row)}: {unknown_name('one image', image, scan_names)}")
        points = landmarks[matching_scans[0]]
        if fold_text(name) in points:
            raise InputError(f"{table.place(row)} gives '{name}' of {image} again. Remove one.")
        points[fold_text(name)] = np.array([table.number(row, axis) for axis in "xyz"])
    _require_usable(landmarks, scans, path)
    return landmarks


def _scans_called(image: str, table_folder: Path, scans: Sequence[Scan]) -> list[int]:
    """Return the indices of the scans that a table's `image` may mean: by its path, or else by its name."""
    path = find_path(table_folder, image).resolve()
    by_path = [
        index for index, scan in enumerate(scans) if scan.file.path and scan.file.path.resolve() == path
    ]
    if by_path:
        return by_path
    file_name = re.split(r"[/\\]", image)[-1]
    stem = fold_text(stem_of(file_name))
    return [
        index for index, scan in enumerate(scans) if stem in (fold_text(scan.name), fold_text(scan.file.stem))
    ]


def _require_usable(landmarks: Landmarks, scans: Sequence[Scan], path: Path) -> None:
    """Refuse a scan that lacks one of the landmarks, or has three or more of them on one line."""
    all_names = dict.fromkeys(name for points in landmarks for name in points)
    for scan, points in zip(scans, landmarks, strict=True):
        lacking = [name for name in all_names if name not in points]
        if lacking:
            raise InputError(
                f"{path} lacks {quoted(lacking)} for {scan.name}. Every image needs every landmark."
            )
        if len(points) > 2:
            require_not_collinear(
                np.array(list(points.values())),
                f"The landmarks of {scan.name}",
                "Move one off the line, or give only an origin and a second point.",
            )


def choose_system(landmarks: Landmarks, system: str | None) -> CoordinateSystem | None:
    """Choose the coordinate system that was asked for, or else one that fits the landmarks' names.

    Two landmarks that fit no preset are the origin and the second point. With more, the result is None,
    which means that the animals are fitted on all of them at once.
    """
    names = list(landmarks[0])
    if system is None:
        for preset in SYSTEMS.values():
            if _has_any(names, preset.origin_names) and _has_any(names, preset.second_names):
                return preset
        if len(names) > 2:
            return None

    if not system:
        chosen = _system_of_two(names)
    elif system in SYSTEMS:
        chosen = SYSTEMS[system]
    else:
        chosen = _system_of_two([fold_text(name) for name in system.split(",")])
    for allowed_names in (chosen.origin_names, chosen.second_names):
        if not _has_any(names, allowed_names):
            raise unknown_name("landmark", allowed_names[0], names)
    return chosen


def _has_any(names: Sequence[str], allowed_names: Sequence[str]) -> bool:
    return any(name in names for name in allowed_names)


def _system_of_two(names: Sequence[str]) -> CoordinateSystem:
    """Make the system whose origin is the first of two landmarks, with the second on its y axis."""
    if len(names) != 2:
        raise InputError(
            f"A coordinate system is one of {quoted(SYSTEMS)}, or two landmarks as ORIGIN,SECOND; not "
            f"'{','.join(names)}'."
        )
    origin, second = names
    return CoordinateSystem((origin,), (second,), f"the landmark '{origin}'")


def landmark_poses(
    landmarks: Landmarks,
    system: CoordinateSystem | None,
    brains: Sequence[Brain],
    rough_poses: Sequence[np.ndarray],
    animal_names: Sequence[str],
    scale: float,
) -> list[np.ndarray]:
    """Return, for each animal, the rigid matrix from the common system to its world, in true mm.

    With no `system`, the animals are fitted on all their landmarks. `scale` is the landmarks' header units
    to a millimetre.
    """
    if system is None:
        landmark_names = list(landmarks[0])
        log.info("The animals are fitted rigidly on all %d landmarks.", len(landmark_names))
        point_sets = np.array([[points[name] for name in landmark_names] for points in landmarks])
        return poses_from_point_sets(point_sets / scale, rough_poses)
    poses = []
    for points, brain, rough_pose, name in zip(landmarks, brains, rough_poses, animal_names, strict=True):
        origin = _point_called(points, system.origin_names) / scale
        second = _point_called(points, system.second_names) / scale
        poses.append(pose_from_two_landmarks(brain, rough_pose, origin, second, system.second_is_ahead, name))
    return poses


def _point_called(points: dict[str, np.ndarray], allowed_names: Sequence[str]) -> np.ndarray:
    return next(points[name] for name in allowed_names if name in points)
