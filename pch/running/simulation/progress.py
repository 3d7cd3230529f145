"""Showing progress: a bar on a terminal, one line in a notebook, occasional lines in a log."""

import datetime
import logging
import sys
import time
from typing import TYPE_CHECKING

from pch.storage.summary import ProgressReport

if TYPE_CHECKING:
    from rich.progress import Progress as Bar


LONG_WAIT = 30.0  # seconds of work after which a hint on speed is worth reading


def _is_in_notebook() -> bool:
    return "ipykernel" in sys.modules


def tell(log: logging.Logger, note: str) -> None:
    """Log a note to a user who is waiting. A notebook shows it even though its log is off."""
    if _is_in_notebook() and not log.isEnabledFor(logging.INFO):
        print(f"pch: {note}", file=sys.stderr, flush=True)
    log.info(note)


class Progress:
    """A progress display on standard error. It shows nothing unless `shown`.

    A `hint` is given once the work has proved long, unless it is nearly done by then.
    """

    def __init__(self, *, shown: bool, hint: str = "") -> None:
        self._shown, self._hint = shown, hint
        self._bar: Bar | None = None
        self._first: tuple[float, float] | None = None  # (wall time, fraction), like `_last`
        self._last, self._line_open = (0.0, 0.0), False

    @property
    def is_silent(self) -> bool:
        return not (self._shown or self._hint)

    def update(self, fraction: float, text: str) -> None:
        """Show the fraction that is done and the time left, unless it was shown just now."""
        now = time.monotonic()
        if self._first is None:
            self._first = self._last = (now, fraction)
        if self._hint and now - self._first[0] > LONG_WAIT and fraction < 0.8:
            tell(logging.getLogger("pch"), self._hint)
            self._hint = ""
        if not self._shown:
            return
        waited, gained = now - self._last[0], fraction - self._last[1]
        on_terminal, in_notebook = sys.stderr.isatty(), _is_in_notebook()
        live = on_terminal or in_notebook
        if not (waited > 0.1 if live else waited > 600 or (waited > 10 and gained >= 0.1)):
            return
        self._last, (start, done) = (now, fraction), self._first
        eta = "?"
        if fraction - done > 1e-9:
            left = (now - start) * (1 - fraction) / (fraction - done)
            eta = str(datetime.timedelta(seconds=round(min(left, 1e9))))
        if on_terminal:
            self._draw(fraction, f"{text}  ETA {eta}")
        else:
            line, self._line_open = f"pch: {fraction:4.0%}  {text}  ETA {eta}", in_notebook
            print(f"\r{line:<79}" if live else f"{line}\n", end="", file=sys.stderr, flush=True)

    def follow(self, end: float, progress_report: ProgressReport) -> None:
        """Show the progress of a single run towards the time `end`."""
        self.update(progress_report["t"] / end, f"t = {progress_report['t']:.6g}")

    def _draw(self, fraction: float, text: str) -> None:
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.description}", markup=False),
                console=console.Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task(text, total=1.0)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=fraction, description=text, refresh=True)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
        if self._line_open:
            print(f"\r{'':<79}\r", end="", file=sys.stderr, flush=True)
        self._bar, self._first, self._line_open = None, None, False
