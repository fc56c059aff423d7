"""SPM's DARTEL Tools menu."""

__all__: list[str] = []
