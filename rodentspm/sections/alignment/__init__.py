"""Aligning sections: to their neighbours, to a guide, and to the midline."""

__all__: list[str] = []
