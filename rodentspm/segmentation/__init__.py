"""The unified model: tissue classes, a bias field and a warp of the priors, fitted together."""

__all__: list[str] = []
