"""The package's version."""

__version__ = "0.1.0"

# Raise this whenever registration or segmentation gives other results. Work that was stored under another
# number still opens, but a command that would resume from it does that work again.
METHODS_REVISION = 2
