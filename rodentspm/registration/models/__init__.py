"""The transformations that are fitted: affine, smooth bases, diffeomorphic and DARTEL."""

__all__: list[str] = []
