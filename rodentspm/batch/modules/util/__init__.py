"""SPM's Util menu, and the file steps of BasicIO."""

__all__: list[str] = []
