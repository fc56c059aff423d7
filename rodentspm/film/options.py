"""The options of a reconstruction from sections, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rodentspm.support.errors import InputError, require_between, require_choice, unknown_name
from rodentspm.support.files import PathLike

DIRECTIONS = {"front-to-back": -1, "back-to-front": 1}
_CHOICES = {
    "curve": ("cubic", "line"),
    "film": ("rows", "columns"),
    "left": ("left", "right"),
    "direction": DIRECTIONS,
    "kind": ("stain", "receptor", "polarised", "fibres"),
}
# Each is above 0 and below this.
_MOST = {
    "blockface_pixel_size": 0.5,
    "specific_activity": 1e5,
    "kd": 1e9,
    "concentration": 1e9,
    "protein": 1,
    "flat_retardation": 1.001,
    "stiffness": 100,
}
OF_THE_ATLAS = ("atlas", "stiffness", "leave_out", "structures")


@dataclass(frozen=True)
class SectionOptions:
    """The options of `reconstruct`, which documents them."""

    pixel_size: float
    spacing: float
    standards: PathLike | None = None
    table: PathLike | None = None
    film: str | None = None
    curve: str = "cubic"
    left: str | None = None
    direction: str | None = None
    even_exposure: bool = False
    unwarp: bool = False
    voxel_size: float | None = None
    kind: str = "stain"
    blockface: PathLike | None = None
    blockface_pixel_size: float | None = None
    landmarks: PathLike | None = None
    mri: PathLike | None = None
    scale: float | None = None
    specific_activity: float | None = None
    kd: float | None = None
    concentration: float | None = None
    protein: float | None = None
    flat_field: PathLike | None = None
    ica: bool = False
    flat_retardation: float | None = None
    atlas: str | None = None
    stiffness: float | None = None
    leave_out: Sequence[str] = ()
    structures: Sequence[str] = ()

    @property
    def of_fibres(self) -> bool:
        """Whether the pictures give directions."""
        return self.kind in ("polarised", "fibres")

    def __post_init__(self) -> None:
        require_between("--pixel-size, in mm,", self.pixel_size, 1e-4, 0.5)
        require_between("--spacing, in mm,", self.spacing, 1e-3, 2.01)
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                require_choice(_flag(name), getattr(self, name), choices)
        for name, most in _MOST.items():
            if getattr(self, name) is not None:
                require_between(_flag(name), getattr(self, name), 0, most)
        if self.voxel_size is not None:
            require_between("--voxel-size, in mm,", self.voxel_size, max(0.99 * self.pixel_size, 0.004), 1)
        ligand = ("specific_activity", "kd", "concentration")
        for names, holds, advice in (
            (("blockface_pixel_size", "landmarks"), self.blockface, "goes with --blockface"),
            (("scale",), self.mri, "is that of an --mri"),
            (("mri",), not self.blockface, "is the guide where there is no --blockface"),
            (
                (*ligand, "protein"),
                all(getattr(self, name) for name in ligand),
                "needs all of --specific-activity, --kd and --concentration",
            ),
            (
                ("flat_field", "ica", "flat_retardation"),
                self.kind == "polarised",
                "goes with --kind polarised",
            ),
            (
                ("film", "standards", "kd", "even_exposure"),
                not self.of_fibres,
                f"does not go with --kind {self.kind}",
            ),
            (OF_THE_ATLAS, self.atlas, "goes with --atlas NAME"),
        ):
            if not holds and (given := [name for name in names if getattr(self, name)]):
                raise InputError(f"{_flag(given[0])} {advice}.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-").replace("structures", "structure")


def section_options(options: Mapping[str, Any]) -> SectionOptions:
    """Check the options of `reconstruct`."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - SectionOptions.__annotations__.keys():
        raise unknown_name("option", name, SectionOptions.__annotations__)
    if not {"pixel_size", "spacing"} <= given.keys():
        raise InputError("Sections need both --pixel-size and --spacing, in mm.")
    for name in {"leave_out", "structures"} & given.keys():
        given[name] = (given[name],) if isinstance(given[name], str) else tuple(given[name])
    return SectionOptions(**given)
