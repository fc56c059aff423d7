"""Design matrices and contrasts, from factors, formulas or words."""

__all__: list[str] = []
