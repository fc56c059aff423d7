"""P-values of peaks and clusters: by random fields, FDR and permutation."""

__all__: list[str] = []
