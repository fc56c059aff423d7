"""SPM's batch modules: the fields of each, and what it does with them."""

__all__: list[str] = []
