"""Scaling the scans, fitting the linear model, and storing it."""

__all__: list[str] = []
