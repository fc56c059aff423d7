"""Affine and diffeomorphic registration, and the Deformation type."""

__all__: list[str] = []
