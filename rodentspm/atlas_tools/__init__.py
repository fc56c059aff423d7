"""Importing, building, digitising, merging and exporting atlases."""

__all__: list[str] = []
