"""Whole jobs on sections: reconstructing a volume, and bringing it into an atlas."""

__all__: list[str] = []
