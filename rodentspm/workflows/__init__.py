"""Released import paths of the simulators, which live in `rodentspm.simulation`."""

__all__: list[str] = []
