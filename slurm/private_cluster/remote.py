"""Running a command on a host, by way of its first process."""

import contextlib
import json
import os
import shlex
import signal
import socket
import struct
from collections.abc import Mapping, Sequence
from pathlib import Path

from .processes import PATIENCE
from .settings import HOME, ClusterError, login_environment

_PASSED_ON = (
    signal.SIGHUP,
    signal.SIGINT,
    signal.SIGQUIT,
    signal.SIGTERM,
    signal.SIGUSR1,
    signal.SIGUSR2,
)


class HostDownError(ClusterError):
    def __init__(self, host: str) -> None:
        super().__init__(f"{host} is down")


def address(host: str) -> Path:
    return HOME / f"{host}.socket"


def _connect(host: str, root: str = "") -> socket.socket:
    server = socket.socket(socket.AF_UNIX)
    if server.connect_ex(f"{root}{address(host)}"):
        server.close()
        raise HostDownError(host)
    return server


def first_process(host: str, root: str = "") -> int:
    """Return its pid. From outside the cluster, `root` is the path to the head's root folder."""
    with _connect(host, root) as server:
        credentials = server.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return int(struct.unpack("3i", credentials)[0])


def is_up(host: str) -> bool:
    with contextlib.suppress(HostDownError), _connect(host):
        return True
    return False


def run(
    host: str,
    words: Sequence[str],
    environment: Mapping[str, str],
    folder: str,
    streams: Sequence[int] = (0, 1, 2),
    *,
    timeout: float | None = None,
    pass_signals: bool = False,
) -> int:
    """Return the status, which is negative for a signal. The command dies if its caller does."""
    request = json.dumps({"args": words, "env": dict(environment), "cwd": folder})
    passed_on = _PASSED_ON if pass_signals else ()
    with _connect(host) as server, contextlib.suppress(ConnectionError):
        server.settimeout(timeout)
        signal.pthread_sigmask(signal.SIG_BLOCK, passed_on)  # until the server can take them
        socket.send_fds(server, [b" "], streams)
        server.sendall(f"{request}\n".encode())
        started = server.recv(1)
        for number in passed_on:
            signal.signal(number, lambda number, _: _send_signal(server, number))
        signal.pthread_sigmask(signal.SIG_UNBLOCK, passed_on)
        if started and (status := server.recv(16)):
            return int(status)
    raise HostDownError(host)


def _send_signal(server: socket.socket, number: int) -> None:
    with contextlib.suppress(OSError):  # the command has just ended
        server.send(bytes([number]))


def call(host: str, *command: object, check: bool = True) -> str:
    """Run a program of the system, and return all that it printed."""
    words = list(map(str, command))
    with Path(os.devnull).open() as nothing, os.fdopen(os.memfd_create("output")) as output:
        streams = nothing.fileno(), output.fileno(), output.fileno()
        try:
            status = run(host, words, login_environment(), "/", streams, timeout=PATIENCE)
        except TimeoutError:
            raise ClusterError(f"{host}: {shlex.join(words)} took over {PATIENCE} s") from None
        output.seek(0)
        printed = output.read().strip()
    if status and check:
        raise ClusterError(f"{host}: {shlex.join(words)} ended with status {status}. {printed}")
    return printed
