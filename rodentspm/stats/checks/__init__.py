"""The mathematics of a study's checks: outlying scans, repeated animals and unequal smoothness."""

__all__: list[str] = []
