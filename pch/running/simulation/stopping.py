"""Deciding when to stop early: on a signal, or before the wall-clock limit."""

import math
import os
import re
import time

from pch.platform import signals
from pch.platform.errors import InputError
from pch.platform.parallel import relay

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


def parse_duration(text: str, option: str) -> float:
    """Return the seconds in a time as SLURM spells it, or in a form such as 1h30m or 90s.

    A bare number is minutes. `option` names the time in an error.
    """
    spelled = text.strip().lower()
    if spelled in ("unlimited", "infinite"):
        return math.inf
    number = r"\d+(?:\.\d+)?"
    if re.fullmatch(rf"(?:{number} ?[dhms] ?)+", spelled):
        return sum(float(n) * _UNITS[u] for n, u in re.findall(rf"({number}) ?([dhms])", spelled))
    if slurm := re.fullmatch(rf"(?:(\d+)-)?((?:\d+:){{0,2}}{number})", spelled):
        parts = [float(part) for part in slurm[2].split(":")]
        units = (3600, 60, 1) if slurm[1] or len(parts) == 3 else (60, 1)
        seconds = 86400 * int(slurm[1] or 0) + sum(
            p * u for p, u in zip(parts, units, strict=False)
        )
        return seconds or math.inf  # to SLURM, 0 is no limit
    raise InputError(
        f"{option} {text!r} is not a time. Write minutes, MM:SS, HH:MM:SS, D-HH, D-HH:MM, "
        "D-HH:MM:SS, or a form such as 90s or 1h30m"
    )


class StopCondition:
    """The rule that tells a job when to stop, early enough for it to write a checkpoint."""

    def __init__(
        self, max_wall: float = math.inf, spent: float = 0.0, *, slurm: bool = True
    ) -> None:
        """Allow `max_wall` seconds, of which `spent` have gone already.

        With `slurm`, the end of the SLURM job is a limit as well.
        """
        end = os.environ.get("SLURM_JOB_END_TIME", "")
        if slurm and end.isdigit() and int(end) > time.time():
            max_wall = min(max_wall, int(end) - time.time() + spent)
        self._deadline = time.monotonic() - spent + max_wall - min(60.0, 0.3 + 0.05 * max_wall)
        self._longest: dict[str, float] = {}

    def allow_for(self, work: str, seconds: float) -> None:
        """Note how long something takes that cannot be interrupted, to stop that much earlier."""
        self._longest[work] = max(seconds, 0.9 * self._longest.get(work, 0.0))

    @property
    def has_worked(self) -> bool:
        """Whether any work has been timed yet with `allow_for`."""
        return bool(self._longest)

    def reason(self) -> str:
        """Return the reason to stop now, or "" if there is none.

        However short the limit, it lets some steps be taken first.
        """
        relay.poll()
        if signals.received:
            return signals.received[0]
        margin = 2 * sum(self._longest.values())
        if self.has_worked and time.monotonic() + margin >= self._deadline:
            self._deadline = -math.inf
            return "the wall-clock limit"
        return ""
