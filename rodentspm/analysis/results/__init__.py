"""From a fitted model to named clusters, tables, figures and the report."""

__all__: list[str] = []
