"""Compiled loops: arrays in, arrays out, no files and no millimetres."""

__all__: list[str] = []
