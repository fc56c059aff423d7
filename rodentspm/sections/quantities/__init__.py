"""What a section's pixels measure: activity, receptor density or fibre direction."""

__all__: list[str] = []
