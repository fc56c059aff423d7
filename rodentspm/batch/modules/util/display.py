"""The steps that open a window in SPM: Display and Check Reg, which save a picture here, and Print."""

from itertools import count
from pathlib import Path
from typing import Annotated, Any

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import Files, Holds
from rodentspm.batch.schema import Module
from rodentspm.images.naming import safe_file_name, stem_of
from rodentspm.images.reading import ImageFile, open_volumes
from rodentspm.reporting.checks import as_bytes
from rodentspm.spatial.viewing import outlined_picture, plain_picture
from rodentspm.support.files import write_bytes
from rodentspm.support.notices import log

_MOST_SHOWN = 24  # images in one picture, which is then about 6,000 pixels high

Anything = Annotated[Any, Holds("anything")]


class Display(Module):
    """Saves four slices of an image as `disp_NAME.png` in the batch's folder, where SPM opens a window.

    Of a 4D file with no volume number, the first volume is shown. No earlier picture is replaced: if one has
    the name and differs, the new picture gets a number.

    Output: `pictures`.
    """

    data: Files

    def plan(self, context: Context) -> Outputs:
        return {"pictures": [str(_picture_path("disp", self.data[0], context))]}

    def run(self, context: Context) -> Outputs:
        picture = plain_picture(_open_shown(self.data, context))
        return _save(as_bytes(picture, "png"), _picture_path("disp", self.data[0], context))


class CheckRegistration(Module):
    """Saves the same four slices of each image as `checkreg_NAME.png` in the batch's folder.

    The first image's outline is drawn over every image, so that you can see whether they are aligned. The
    first 24 images are shown, and of a 4D file with no volume number, the first volume. No earlier picture is
    replaced: if one has the name and differs, the new picture gets a number.

    Output: `pictures`.
    """

    data: Files

    def plan(self, context: Context) -> Outputs:
        return {"pictures": [str(_picture_path("checkreg", self.data[0], context))]}

    def run(self, context: Context) -> Outputs:
        picture = outlined_picture(_open_shown(self.data, context))
        return _save(as_bytes(picture, "png"), _picture_path("checkreg", self.data[0], context))


class Print(Module):
    """Is skipped with a warning, since there is no window to print.

    The steps `disp`, `checkreg` and `results` save their own pictures.
    """

    fname: Anything = None
    fig: Anything = None
    opts: Anything = None

    def plan(self, context: Context) -> Outputs:
        return {}

    def run(self, context: Context) -> Outputs:
        log.warning(
            "The step print is skipped, since there is no window to print. The steps disp, checkreg and "
            "results save their own pictures."
        )
        return {}


def _open_shown(paths: list[str], context: Context) -> list[tuple[str, ImageFile]]:
    """Open the first volume of each path that is shown, with its caption."""
    if len(paths) > _MOST_SHOWN:
        log.warning("The picture shows only the first %d of the %d images.", _MOST_SHOWN, len(paths))
    shown = []
    for path in paths[:_MOST_SHOWN]:
        file = open_volumes([path])[0]
        label = Path(file.label)
        is_in_folder = label.is_relative_to(context.folder)
        shown.append((str(label.relative_to(context.folder) if is_in_folder else label), file))
    return shown


def _picture_path(step_name: str, first_image: str, context: Context) -> Path:
    """Name a step's picture after its first image."""
    return context.folder / f"{step_name}_{safe_file_name(stem_of(first_image))}.png"


def _save(picture: bytes, wanted_path: Path) -> Outputs:
    """Write a picture under the first of its numbered names that holds no other picture, and say where."""
    path = wanted_path
    numbers = count(2)
    while path.exists() and not (path.is_file() and path.read_bytes() == picture):
        path = wanted_path.with_stem(f"{wanted_path.stem}_{next(numbers)}")
    write_bytes(path, picture)
    log.info("The picture is saved as %s.", path)
    return {"pictures": [str(path)]}
