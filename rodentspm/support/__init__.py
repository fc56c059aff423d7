"""What every layer needs: errors, notices, safe writing and the version."""

__all__: list[str] = []
