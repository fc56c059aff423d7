"""Filling the pages in `pages/`. Every value is escaped, so that a user's text stays text."""

import base64
from functools import cache
from typing import Any

import jinja2

from rodentspm.reporting.numbers import fixed, p_value, short


def render(page: str, **values: Any) -> str:
    """Fill the template `page`, a file in `pages/`, with the `values` that it reads, and return the HTML."""
    return _environment().get_template(page).render(**values)


def render_macro(name: str, *values: Any) -> str:
    """Call the macro `name` of parts.html with `values`, and return its HTML, as for a notebook."""
    macro = getattr(_environment().get_template("parts.html").module, name)
    return str(macro(*values))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rodentspm.reporting", "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(embedded=_data_url, p=p_value, fixed=fixed, short=short)
    return environment


def _data_url(picture: bytes) -> str:
    """Turn a PNG or JPEG file's content into a URL that holds it, so that a page needs no other file."""
    kind = "png" if picture.startswith(b"\x89PNG") else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"
