"""The small part of MATLAB's language that batches use. It is parsed, and never executed."""

__all__: list[str] = []
