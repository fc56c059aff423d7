"""From the subject table to a study's scans, design matrix and contrasts."""

__all__: list[str] = []
