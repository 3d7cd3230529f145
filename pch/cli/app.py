"""The commands together, and how their messages and errors reach the user."""

import itertools
import logging
import sys
import traceback

import click

from pch import parallel
from pch.cli import compute, examine, inspect, present, setup, stray
from pch.errors import PchError, Stopped, unreachable
from pch.storage import requeue
from pch.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="pch")
def app() -> None:
    """Solve the Cahn-Hilliard equation with dynamic boundary conditions.

    Exit status: 0 finished, 1 a simulation failed, 2 bad input, 75 stopped and can go on.
    """


for _module in (compute, examine, inspect, present, setup):
    for _command in _module.COMMANDS:
        app.add_command(_command)


class _Messages(logging.Handler):
    """Looks sys.stderr up each time, since the progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        kind = "warning: " if record.levelno >= logging.WARNING else ""
        print(f"pch: {kind}{record.getMessage()}", file=sys.stderr, flush=True)


def _stray_setting(error: click.ClickException, arguments: list[str]) -> str:
    """Point to --set if the command has it, and did not expect a word that looks like a setting."""
    command = app.commands.get(arguments[0]) if arguments else None
    if not command or not any("--set" in option.opts for option in command.params):
        return ""
    if not isinstance(error, click.NoSuchOption) and "extra argument" not in error.message:
        return ""
    pairs = itertools.pairwise(arguments)
    return stray.hint([word for flag, word in pairs if flag not in ("--set", "--follow")])


def _fail(error: Exception) -> int:
    """Say why, and return the exit status. Only a PchError is sure to be raised on all ranks."""
    together, error = isinstance(error, PchError), unreachable(error) or error
    if isinstance(error, MemoryError):
        error = PchError("out of memory. Use fewer cells or snapshots.")
    if not isinstance(error, PchError):
        parallel.leave_alone(1, traceback.format_exc())
        raise error
    if parallel.speaks() or not together:
        kind = "" if isinstance(error, Stopped) else "error: "
        print(f"pch: {kind}{error}", file=sys.stderr, flush=True)
        if error.exit_status == 1:
            requeue.note_own_ending()
    if not together:
        parallel.leave_alone(error.exit_status)
    return error.exit_status


def execute(arguments: list[str]) -> int:
    log = logging.getLogger("pch")
    log.handlers, log.propagate = [_Messages()], False
    log.setLevel(logging.INFO)
    try:
        return app.main(arguments, "pch", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        if hint := _stray_setting(error, arguments):
            print(hint, file=sys.stderr)
        return error.exit_code
    except click.Abort:
        parallel.leave_alone(130)
        return 130
    except Exception as error:
        return _fail(error)
    finally:
        log.handlers, log.propagate = [], True
        log.setLevel(logging.NOTSET)
