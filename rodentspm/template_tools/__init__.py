"""Building a template, or a whole template set, from a lab's own animals."""

__all__: list[str] = []
