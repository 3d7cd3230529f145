"""A study: one simulation, or an ensemble of them that differ in a few settings."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pch.config.keys import Flat, validate
from pch.config.settings import Settings


@dataclass(frozen=True)
class Study:
    base: Flat
    keys: tuple[str, ...]  # the swept ones; none for a single simulation
    rows: Sequence[tuple[Any, ...]]  # each member's values of them
    folder: Path  # paths are relative to it

    def settings(self, row: Sequence[Any] | None = None) -> Settings:
        """Those of one member, by default the first."""
        flat = self.base | dict(zip(self.keys, self.rows[0] if row is None else row, strict=True))
        if isinstance(file := flat.get("initial.file"), str):
            flat["initial.file"] = str(self.folder / Path(file.replace("\\", "/")).expanduser())
        return validate(flat)

    def samples(self, count: int = 200) -> list[Settings]:
        """Members spread over the study, the first and last among them: all, if they are few."""
        last = len(self.rows) - 1
        chosen = sorted({round(k * last / (count - 1)) for k in range(count)})
        return [self.settings(self.rows[k]) for k in chosen]
