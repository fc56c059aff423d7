"""What the steps of one run share: its options, their outputs, and what is known of the study."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

import numpy as np

from rodentspm.images.header_scale import infer_scale
from rodentspm.images.naming import split_volume_number
from rodentspm.images.reading import ImageFile
from rodentspm.images.species import Species
from rodentspm.spatial.inputs.heads import guess_species
from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.support.errors import InputError, closest_names, quoted, unknown_name
from rodentspm.support.files import find_path, with_new_start
from rodentspm.support.notices import log

Outputs = dict[str, list[str]]

# In a planned path, stands for any number of names that only running the step will tell.
UNKNOWN = "\N{OBJECT REPLACEMENT CHARACTER}"


@dataclass
class PlannedModel:
    """What an SPM.mat will hold once the batch has run. None: that cannot be told beforehand.

    `standard` are the contrasts that estimation makes, known only where the batch specifies the model.
    It is `open_ended` if it may hold more contrasts than these.
    """

    design: Design | None = None
    contrasts: list[Contrast] = field(default_factory=list)
    standard: list[Contrast] | None = None
    open_ended: bool = True


@dataclass
class Context:
    """A batch is gone through twice: first `planning`, in which outputs are only named, then for real.

    `folder` is where relative paths start. Unless `files_needed`, no input has to exist.
    """

    folder: Path
    replacements: Mapping[str, str]
    species: Species | None
    scale: float | None
    atlas: str | None
    overwrite: bool
    files_needed: bool
    planning: bool = True
    outputs: list[Outputs | None] = field(default_factory=list)
    models: dict[str, PlannedModel] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _inferred: tuple[Species | None, float] | None = None
    _planned: set[str] = field(default_factory=set)

    def record(self, outputs: Outputs | None) -> None:
        """Note the next step's outputs, or None for a step that is at fault."""
        self.outputs.append(outputs)
        for paths in [[UNKNOWN]] if outputs is None else outputs.values():
            self._planned.update(
                UNKNOWN if UNKNOWN in path else split_volume_number(path)[0] for path in paths
            )

    def output(self, step: int, name: str) -> list[str]:
        """The paths that a dependency stands for."""
        if not 1 <= step <= len(self.outputs):
            raise InputError(
                f"It depends on step {step}, but only on an earlier step can it. They count from 1."
            )
        outputs = self.outputs[step - 1]
        if outputs is None:
            return [UNKNOWN]
        if name not in outputs:
            raise unknown_name("output", name, outputs, f"step {step}")
        return outputs[name]

    def locate(self, text: str) -> str:
        """A path as the batch gives it, on this computer."""
        name, number = split_volume_number(text.strip())
        name = with_new_start(name, self.replacements)
        if os.name != "nt" and re.match(r"[A-Za-z]:[/\\]|\\\\", name) and self.files_needed:
            start = PureWindowsPath(*PureWindowsPath(name).parts[:2])
            raise InputError(
                f"{name} lies on a Windows drive. Say where that is here: --replace-path '{start}=FOLDER'."
            )
        path = os.path.normpath(find_path(self.folder, os.path.expanduser(name)))  # noqa: PTH111
        return path + ("" if number is None else f",{number}")

    def require_input(self, path: str) -> None:
        """Refuse a file that is not there, and that no earlier step will make."""
        name = split_volume_number(path)[0]
        promised = self.planning and {name, UNKNOWN} & self._planned
        if not self.files_needed or promised or os.path.exists(name):  # noqa: PTH110
            return
        folder, missing = os.path.split(name)
        if os.path.isdir(folder):  # noqa: PTH112
            close = closest_names(missing, os.listdir(folder))  # noqa: PTH208
            hint = f"Did you mean {quoted(close)}?" if close else "Check its name."
        else:
            hint = "If the batch was saved on another computer, use --replace-path OLD=NEW."
        raise InputError(f"{name} does not exist. {hint}")

    def scale_of(self, file: ImageFile, values: np.ndarray | None = None) -> float:
        """Header units to a true millimetre in an image: as given, or inferred and announced."""
        if self.scale is not None:
            return self.scale
        earlier = self._inferred
        species, scale, doubt = infer_scale(file, values, self.species, earlier and earlier[1])
        self.announce(species, scale, file.label, doubt)
        return scale

    def species_of(self, file: ImageFile) -> Species:
        """The species of a scan: as given, or else the one whose brain is found in it."""
        return self.species or guess_species(file, self.scale)

    def announce(self, species: Species | None, scale: float, label: str, doubt: str = "") -> None:
        """Say what was inferred from the image `label`, unless that is known already."""
        earlier = self._inferred
        if earlier is None or scale != earlier[1] or (species and species != earlier[0]):
            self._inferred = species, scale
            found = f"Species: {species.name if species else 'not known'}. Header scale: x{scale:g}"
            if doubt:
                log.warning("%s, assumed: %s. Give --scale if that is wrong.", found, doubt)
            else:
                log.info("%s, from the size of %s.", found, label)


def all_known(*lists: list[str]) -> bool:
    """Whether these planned paths are the very ones that the run will have."""
    return not any(UNKNOWN in path for paths in lists for path in paths)
