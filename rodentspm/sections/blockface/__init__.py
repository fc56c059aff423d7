"""The volume of photographs of the block, which guides the sections."""

__all__: list[str] = []
