"""Another commit of pch beside this checkout, each in a process that stays warm."""

import contextlib
import io
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time

import pch
from tests import support

RELEASE = "0d0f91e"

_SERVE = """
import logging, pickle, sys, time
import pch
logging.disable(logging.WARNING)
while sys.stdin.buffer.peek(1):
    settings = pickle.load(sys.stdin.buffer)
    start = time.process_time()
    run = pch.run(settings)
    seconds = time.process_time() - start
    pickle.dump((seconds, run.t, run.u, run.summary), sys.stdout.buffer)
    sys.stdout.buffer.flush()
"""


def here(settings):
    """What a `version` gives, from this process."""
    start = time.perf_counter()
    run = pch.run(settings)
    return time.perf_counter() - start, run.t, run.u, run.summary


@contextlib.contextmanager
def checked_out(commit):
    """Yields a folder that has the package as it was then."""
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "-C", support.ROOT, "archive", commit, "pch"]
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(archive))) as files:
            files.extractall(folder)
        yield folder


@contextlib.contextmanager
def version(commit=None):
    """Yields `run(settings)`, which returns the CPU seconds, t, u and the summary."""
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(checked_out(commit)) if commit else support.ROOT
        with subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE],
            env=support.ENVIRONMENT | {"PYTHONPATH": str(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        ) as server:

            def run(settings):
                pickle.dump(settings, server.stdin)
                server.stdin.flush()
                return pickle.load(server.stdout)

            yield run
