"""Paths as users give them."""

import os
from pathlib import Path


def given(path: str | os.PathLike[str]) -> Path:
    """Return a user's path with ~ expanded. An unknown ~name stays as it is, as in a shell."""
    return Path(os.path.expanduser(path))  # noqa: PTH111
