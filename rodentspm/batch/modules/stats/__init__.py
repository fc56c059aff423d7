"""SPM's Stats menu: design, estimation, contrasts and results."""

__all__: list[str] = []
