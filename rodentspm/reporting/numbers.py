"""How numbers are printed. A missing one prints as nothing."""

import pandas as pd


def p_value(value: float | None) -> str:
    """Three decimals, or an exponent under 0.001."""
    if pd.isna(value):
        return ""
    return f"{value:.3f}" if value is not None and value >= 0.001 else f"{value:.1e}"


def fixed(value: float | None, decimals: int = 2) -> str:
    """A fixed number of decimals, with no minus before a zero."""
    return "" if pd.isna(value) else f"{value:z.{decimals}f}"
