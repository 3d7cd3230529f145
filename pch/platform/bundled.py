"""The run files and SLURM scripts that come with pch."""

from pathlib import Path


def folder(name: str) -> Path:
    """Return the folder `runs` or `slurm`.

    It lies inside an installed package, and beside the package in a checkout.
    """
    package = Path(__file__).parents[1]
    return package / name if (package / name).is_dir() else package.parent / name
