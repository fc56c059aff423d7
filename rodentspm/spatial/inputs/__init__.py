"""Opening and checking the scans and the template of a job, before any long work."""

__all__: list[str] = []
