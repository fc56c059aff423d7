"""Reading, writing, geometry, resampling and smoothing of images."""

__all__: list[str] = []
