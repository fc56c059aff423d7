"""From pictures of coronal sections to a volume."""

__all__: list[str] = []
