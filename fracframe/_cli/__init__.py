"""The command ``fracframe``."""

from fracframe._cli.parser import main

__all__ = ["main"]
