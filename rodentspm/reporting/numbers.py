"""How numbers are printed. A missing one prints as nothing."""

from typing import Any


def p_value(value: Any) -> str:
    """Three decimals, or an exponent under 0.001."""
    return "" if _is_missing(value) else f"{value:.3f}" if value >= 0.001 else f"{value:.1e}"


def fixed(value: Any, decimals: int = 2) -> str:
    """A fixed number of decimals, with no minus before a zero."""
    return "" if _is_missing(value) else f"{value:z.{decimals}f}"


def short(value: Any, digits: int = 3) -> str:
    """So many significant digits."""
    return "" if _is_missing(value) else f"{value:z.{digits}g}"


def _is_missing(value: Any) -> bool:
    return value is None or str(value) in ("nan", "<NA>")
