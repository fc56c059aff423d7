"""Figures as files, or as bytes for a page."""

import io
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from PIL import Image

from rodentspm.support.errors import InputError
from rodentspm.support.files import write_bytes

_KINDS = ("png", "tif", "tiff", "svg", "pdf")
PRINT_DPI = 300  # what journals usually ask of a picture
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
    with rc_context({"pdf.fonttype": _TRUETYPE}):
        figure.savefig(buffer, format=kind, dpi=dpi, facecolor=figure.get_facecolor(), **options)
    return _as_journal_tiff(buffer, dpi) if kind in ("tif", "tiff") else buffer.getvalue()


def _as_journal_tiff(tiff: io.BytesIO, dpi: float) -> bytes:
    """Encode a TIFF again as journals ask for it: RGB with no transparency, and compressed without loss."""
    buffer = io.BytesIO()
    Image.open(tiff).convert("RGB").save(buffer, "TIFF", compression="tiff_lzw", dpi=(dpi, dpi))
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path) -> Path:
    """Write a figure, at a resolution fit for print, as the kind of file that the `path` ends with."""
    kind = path.suffix.lower().lstrip(".")
    if kind not in _KINDS:
        raise InputError(f"Cannot write a figure as {path}. End the name with .png, .tif, .svg or .pdf.")
    return write_bytes(path, encode(figure, kind, PRINT_DPI))
