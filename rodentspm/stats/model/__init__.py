"""Fitting the general linear model at every voxel."""

__all__: list[str] = []
