"""SPM's Spatial and Temporal menus, with Old Normalise and Old Segment."""

__all__: list[str] = []
