"""Whole jobs on scans: normalise, segment, coregister, convert and inspect."""

__all__: list[str] = []
