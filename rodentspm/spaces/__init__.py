"""Template sets, label atlases and region lookup."""

__all__: list[str] = []
