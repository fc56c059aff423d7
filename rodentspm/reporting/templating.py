"""Filling the pages in `pages/`. Every value is escaped, so that a user's text stays text."""

import base64
from functools import cache
from typing import Any

import jinja2

from rodentspm.reporting.numbers import fixed, p_value, short


def render(page: str, **values: Any) -> str:
    """A whole page."""
    return _environment().get_template(page).render(**values)


def part(name: str, *values: Any) -> str:
    """One macro of parts.html, as for a notebook."""
    return str(getattr(_environment().get_template("parts.html").module, name)(*values))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rodentspm.reporting", "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(embedded=_embedded, p=p_value, fixed=fixed, short=short)
    return environment


def _embedded(picture: bytes) -> str:
    kind = "png" if picture.startswith(b"\x89PNG") else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"
