"""SPM's own files: SPM.mat, _sn.mat and _seg8.mat."""

__all__: list[str] = []
