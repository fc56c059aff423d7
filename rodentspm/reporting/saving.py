"""Figures as files, or as bytes for a page."""

import io
import warnings
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from rodentspm.support.errors import InputError
from rodentspm.support.files import write_bytes

_KINDS = ("png", "svg", "pdf")
_PRINT_DPI = 300  # what journals usually ask of a picture
_TRUETYPE = 42  # matplotlib's code for embedding TrueType fonts, with which a PDF's text stays editable


class _NotebookFigure(Figure):
    """A figure that shows itself in a notebook, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return encode(self, "png")


def new_figure(width: float, height: float, **options: Any) -> Figure:
    """Make a white figure of so many inches, which holds no window open. `options` go to matplotlib."""
    return _NotebookFigure((width, height), facecolor="white", **options)


def encode(figure: Figure, kind: str, dpi: float = 120, **options: Any) -> bytes:
    """Encode a figure as the content of a file of this `kind`. `options` go to matplotlib's `savefig`."""
    buffer = io.BytesIO()
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": _TRUETYPE}):
        # A name in a script that the font lacks is still spelt out in the report's tables.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=dpi, facecolor=figure.get_facecolor(), **options)
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path) -> Path:
    """Write a figure, at a resolution fit for print, as the kind of file that the `path` ends with."""
    kind = path.suffix.lower().lstrip(".")
    if kind not in _KINDS:
        raise InputError(f"Cannot write a figure as {path}. End the name with .png, .svg or .pdf.")
    return write_bytes(path, encode(figure, kind, _PRINT_DPI))
