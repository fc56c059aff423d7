"""Labelling new scans from an atlas, and measuring their structures."""

__all__: list[str] = []
