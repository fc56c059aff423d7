"""SPM batches: their readers, and a schema and a runner for each module."""

__all__: list[str] = []
