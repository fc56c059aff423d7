"""Templates and tissue maps from many animals."""

__all__: list[str] = []
