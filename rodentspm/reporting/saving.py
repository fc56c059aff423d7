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
_PRINT_DPI = 300


class _ShownFigure(Figure):
    """Shows itself in a notebook, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return encode(self, "png")


def new_figure(width: float, height: float, **options: Any) -> Figure:
    """A white figure of so many inches, which holds no window open."""
    return _ShownFigure((width, height), facecolor="white", **options)


def encode(figure: Figure, kind: str, dpi: float = 120, **options: Any) -> bytes:
    """A figure as the bytes of a file of this kind. Text stays editable in a PDF."""
    buffer = io.BytesIO()
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42}):
        # A name in a script that the font lacks is still spelt out in the report's tables.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=dpi, facecolor=figure.get_facecolor(), **options)
    return buffer.getvalue()


def _kind_of(path: Path) -> str:
    """The kind of file that a figure's name asks for."""
    kind = path.suffix.lower().lstrip(".")
    if kind not in _KINDS:
        raise InputError(f"Cannot write a figure as {path}. End the name with .png, .svg or .pdf.")
    return kind


def save_figure(figure: Figure, path: Path) -> Path:
    """Write a figure at a resolution fit for print."""
    return write_bytes(path, encode(figure, _kind_of(path), _PRINT_DPI))
