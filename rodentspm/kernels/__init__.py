"""Compiled loops that take arrays and return arrays. They know nothing of files or millimetres."""

__all__: list[str] = []
