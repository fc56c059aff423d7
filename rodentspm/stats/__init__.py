"""The general linear model, random-field and FDR inference, and SPM's table."""

__all__: list[str] = []
