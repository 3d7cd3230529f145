"""`study.json`: the members of a sweep's folder. A member keeps its number for good."""

import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pch.config import keys
from pch.config.study import Study
from pch.errors import InputError
from pch.simulation.resume import refuse_changes
from pch.storage import files
from pch.storage.claims import Claim
from pch.storage.layout import FORMAT_VERSION

NAME = "study.json"


@dataclass(frozen=True)
class Manifest:
    base: keys.Flat  # the first member's resolved settings
    keys: list[str]  # every key that has ever been swept here
    members: list[list[Any]]  # by number, their values of those keys
    swept: list[str]  # the keys of the latest sweep
    active: list[int]  # its members, in its order

    def study(self, folder: Path) -> Study:
        """The latest sweep."""
        columns = [self.keys.index(key) for key in self.swept]
        rows = [tuple(self.members[number][k] for k in columns) for number in self.active]
        return Study(self.base, tuple(self.swept), rows, folder)


def is_sweep(folder: Path) -> bool:
    return (folder / NAME).exists()


def read_manifest(folder: Path) -> Manifest | None:
    path = folder / NAME
    try:
        content = json.loads(path.read_bytes())
        if content.pop("format_version") > FORMAT_VERSION:
            raise InputError(f"{path} is from a newer pch. Upgrade pch")
        return Manifest(**content)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged or is not a file of pch ({error})") from None


def merged(study: Study, folder: Path) -> Manifest:
    """The folder's manifest with the study's new members numbered after the old ones."""
    base = keys.flatten(keys.resolved(study.settings()))
    old = read_manifest(folder)
    if old is None:
        for name in ("result.h5", "checkpoints", "members", "summary.csv"):
            if (folder / name).exists() and not is_sweep(folder):
                raise InputError(f"{folder} has a {name} of another run. Choose another folder")
        old = Manifest(base, [], [], [], [])
    before = keys.flatten(keys.resolved(keys.validate(old.base)))
    added = [key for key in study.keys if key not in old.keys]
    names = old.keys + added
    refuse_changes(folder, keys.differences(before | {k: base.get(k) for k in study.keys}, base))

    members = [[*values, *map(before.get, added)] for values in old.members]
    numbers = {repr(values): number for number, values in enumerate(members)}
    active = []
    for row in study.rows:
        given = dict(zip(study.keys, row, strict=True))
        values = [given.get(key, base.get(key)) for key in names]
        active.append(numbers.setdefault(repr(values), len(members)))
        if active[-1] == len(members):
            members.append(values)
    return Manifest(base, names, members, list(study.keys), active)


def register(study: Study, folder: Path) -> list[int]:
    """Record the study, and return its members' numbers."""
    manifest = merged(study, folder)
    if manifest != read_manifest(folder):
        claim = Claim(folder, "study")
        while not claim.acquire():
            time.sleep(0.05)
        try:
            manifest = merged(study, folder)  # another job may have been quicker
            content = {"format_version": FORMAT_VERSION} | vars(manifest)
            files.write_text(folder / NAME, json.dumps(content) + "\n")
        finally:
            claim.release()
    return manifest.active
