"""One study, in the order that its data flows: design, preprocess, estimate, results."""

__all__: list[str] = []
