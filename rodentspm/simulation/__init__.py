"""Simulated mice, films, blocks and plates, for the demo, examples, tests and benchmarks."""

__all__: list[str] = []
