"""How numbers are printed. A missing one prints as nothing."""

from typing import Any

_SMALLEST_DECIMAL_P = 0.001  # three decimals cannot show a smaller p-value


def p_value(value: Any) -> str:
    """Format a p-value with three decimals, or with an exponent if it is under 0.001."""
    if _is_missing(value):
        return ""
    return f"{value:.3f}" if value >= _SMALLEST_DECIMAL_P else f"{value:.1e}"


def fixed(value: Any, decimals: int = 2) -> str:
    """Format a number with so many `decimals`, and with no minus sign before a zero."""
    return "" if _is_missing(value) else f"{value:z.{decimals}f}"


def short(value: Any, digits: int = 3) -> str:
    """Format a number with so many significant `digits`."""
    return "" if _is_missing(value) else f"{value:z.{digits}g}"


def _is_missing(value: Any) -> bool:
    """Recognise None, NaN and pandas' NA, without importing pandas."""
    return value is None or str(value) in ("nan", "<NA>")
