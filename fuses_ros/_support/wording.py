"""Messages to the user, and pieces of them."""

from __future__ import annotations

import sys


def counted(count: int, noun: str = "frame") -> str:
    """Such as "1 frame" or "2 frames"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def tell(line: str) -> None:
    """Print a note or an error of the `fuses` command, apart from its results."""
    print(f"fuses: {line}", file=sys.stderr, flush=True)
