"""The rodentspm command: parse, call one function, print."""

__all__: list[str] = []
