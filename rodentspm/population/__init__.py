"""Templates, tissue maps and probabilistic atlases from many animals."""

__all__: list[str] = []
