"""Bringing each scan into the common space: normalised, measured, masked and smoothed."""

__all__: list[str] = []
