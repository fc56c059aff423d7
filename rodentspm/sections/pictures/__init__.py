"""Reading pictures of sections: their files, their order, and the tissue in them."""

__all__: list[str] = []
