"""Whole jobs, from files to a results folder."""

__all__: list[str] = []
