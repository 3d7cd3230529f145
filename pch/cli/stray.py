"""Noticing settings that were given on the command line without --set."""

import itertools
import re
import shlex
from collections.abc import Sequence

_ASSIGNMENT = re.compile(r"([A-Za-z_][\w.]*)=.*", re.DOTALL)
_DOTTED = re.compile(r"-{0,2}([A-Za-z_]\w*\.[\w.]+)(?:=(.*))?", re.DOTALL)


def hint(words: Sequence[str]) -> str:
    """Point to --set if a word that the command does not know looks like a setting."""
    from pch.settings.schema import SECTIONS  # loads pydantic

    for word, following in itertools.zip_longest(words, words[1:], fillvalue="VALUE"):
        found = _DOTTED.fullmatch(word)
        if found and found[1].lower().split(".")[0] in (*SECTIONS, "parameters", "events", "sweep"):
            change = f"{found[1]}={following if found[2] is None else found[2]}"
            return f"To change a setting, put --set before each: --set {shlex.quote(change)}"
    if any(map(_ASSIGNMENT.fullmatch, words)):
        return "To change a setting, give --set and its whole key, as in --set time.end=5"
    return ""
