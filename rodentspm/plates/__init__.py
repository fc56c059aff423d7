"""From the plates of a printed atlas to a label image."""

__all__: list[str] = []
