"""Making a host out of new namespaces: its name, its local folders and its first process."""

import os
import socket
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from . import kernel, remote
from .settings import HEAD, HOME, LOGS, PROGRAMS, SHARED, ClusterError, Settings, login_environment

LOCAL = ("/tmp", "/run", "/dev/shm")
_ENTRY_POINTS = {
    "node": ("commands", "main"),
    "node-rsh": ("commands", "rsh"),
    "ssh": ("commands", "rsh"),
    "first-process": ("server", "main"),
}


def start_head(settings: Settings) -> int:
    """Move the caller into the head, so that its later children run there. Returns the first."""
    launcher = os.pidfd_open(os.getpid())
    kernel.unshare()

    def become_head() -> None:
        kernel.die_with_parent(launcher)
        _make_local(HEAD, settings.kept)
        _install(settings)
        _become_first_process(HEAD)

    return _fork(become_head)


def start_node(name: str, settings: Settings) -> None:
    def become_node() -> None:
        _make_local(name, [*settings.kept, str(HOME)])
        _become_first_process(name)

    def leave_to_the_head() -> None:
        kernel.unshare()
        _fork(become_node)

    os.waitpid(_fork(leave_to_the_head), 0)


def _fork(work: Callable[[], None]) -> int:
    """Do the work in a child, and wait until that ends or starts another program."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            work()
        except Exception as error:
            os.write(writing, os.fsencode(str(error)))
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading) as errors:
        if message := errors.read():
            os.waitpid(child, 0)
            raise ClusterError(message)
    return child


def _make_local(name: str, kept: list[str]) -> None:
    socket.sethostname(name)
    kernel.mount("proc", "/proc")
    kernel.mount("sysfs", "/sys", kernel.READ_ONLY)  # with this host's links, and no cgroups
    handles = {folder: os.open(folder, os.O_PATH) for folder in kept}
    for folder in LOCAL:
        kernel.mount("tmpfs", folder)
    for folder, handle in handles.items():
        Path(folder).mkdir(parents=True, exist_ok=True)
        kernel.bind(f"/proc/self/fd/{handle}", folder)

    # While GlusterFS is not mounted, nothing may be written to a local folder in its place.
    SHARED.mkdir()
    kernel.mount("tmpfs", SHARED, kernel.READ_ONLY)

    # The kernel reuses the numbers of namespaces, so only this tells one boot from another.
    Path("/run/boot_id").write_text(f"{uuid.uuid4()}\n")
    kernel.bind("/run/boot_id", "/proc/sys/kernel/random/boot_id")


def _install(settings: Settings) -> None:
    PROGRAMS.mkdir(parents=True)
    LOGS.mkdir()
    settings.save()
    (HOME / "python").symlink_to(Path(sys.executable).resolve())
    for name, (module, function) in _ENTRY_POINTS.items():
        (PROGRAMS / name).write_text(
            f"#!{HOME}/python -ISB\n"
            f"import sys\nsys.path.append({str(Path(__file__).resolve().parents[1])!a})\n"
            f"from {__package__}.{module} import {function}\n{function}()\n"
        )
        (PROGRAMS / name).chmod(0o755)


def _become_first_process(name: str) -> NoReturn:
    os.setsid()
    os.chdir("/")
    remote.address(name).unlink(missing_ok=True)
    listener = socket.create_server(str(remote.address(name)), family=socket.AF_UNIX)
    log = os.open(LOGS / f"{name}.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
    for stream, source in enumerate((listener.fileno(), log, log)):
        os.dup2(source, stream)
    os.execve(PROGRAMS / "first-process", ["first-process"], login_environment())
