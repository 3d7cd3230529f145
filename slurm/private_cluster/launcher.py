"""The `private-cluster` command: start the cluster, run a command on its head, and end it all."""

import argparse
import os
import signal
import sys
from pathlib import Path
from typing import NoReturn

from . import gluster, hosts, network, nodes, requirements, scheduler
from .settings import HEAD, LOGS, PROGRAMS, SHARED, VARIABLES, ClusterError, Settings

_STOPS = {signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM}
_AWAITED = _STOPS | {signal.SIGCHLD, signal.SIGALRM}
_GRACE = 5  # seconds that the command has to end, once it is told to
_FROM_TERMINAL = 0x80  # SI_KERNEL
_NAMING_FOLDERS = ("PATH", "PYTHONPATH", "LD_LIBRARY_PATH", "VIRTUAL_ENV", "PETSC_DIR", "HOME")
_NAMING_CACHES = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="private-cluster",
        usage="%(prog)s [OPTIONS] [COMMAND...]",
        description="Run COMMAND, or a shell, on the head of a cluster with SLURM and GlusterFS "
        "that lives in namespaces of its own. There, $PCH_CLUSTER_SHARED names the shared "
        "folder, and `node --help` lists the faults.",
    )
    for option, default, summary in (
        ("--nodes", 3, "how many nodes there are, beside the head"),
        ("--cpus", 2, "how many CPUs each node offers to SLURM"),
        ("--slurmd-timeout", 10, "seconds until SLURM gives up a silent node"),
        ("--ping-timeout", 5, "seconds until a node gives up a silent GlusterFS"),
    ):
        parser.add_argument(
            option, type=_positive, default=default, metavar="N", help=f"{summary} ({default})"
        )
    parser.add_argument(
        "--keep",
        action="append",
        default=[],
        metavar="FOLDER",
        help=f"show this folder on all hosts, though each has its own {', '.join(hosts.LOCAL)}",
    )
    parser.add_argument("command", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.nodes > network.MOST_NODES:
        parser.error(f"--nodes {given.nodes} is more than {network.MOST_NODES}")
    for folder in given.keep:
        if not Path(folder).is_dir() or str(Path(folder).resolve()) in hosts.LOCAL:
            parser.error(f"--keep {folder}: that is no folder, or one of {', '.join(hosts.LOCAL)}")
    if given.command[:1] == ["--"]:
        del given.command[0]
    return given


def _kept(asked: list[str]) -> list[str]:
    """List the folders that the command needs, and that a host's local ones would hide."""
    for cache in filter(None, map(os.environ.get, _NAMING_CACHES)):
        Path(cache).expanduser().mkdir(parents=True, exist_ok=True)
    named = [os.environ.get(name, "").split(":") for name in _NAMING_FOLDERS + _NAMING_CACHES]
    checkout = str(Path(__file__).absolute().parents[2])
    needed = [checkout, ".", sys.prefix, sys.base_prefix, *asked, *(f for n in named for f in n)]
    folders = {Path(form(one)) for one in needed for form in (os.path.abspath, os.path.realpath)}
    hidden = {f for f in folders if f.is_dir() and any(str(up) in hosts.LOCAL for up in f.parents)}
    return sorted(str(folder) for folder in hidden if hidden.isdisjoint(folder.parents))


def main() -> NoReturn:
    given = _arguments()
    if lacking := requirements.lacking():
        sys.exit(f"private-cluster: {lacking}")
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_BLOCK, _AWAITED)
    try:
        names = [f"node{number + 1}" for number in range(given.nodes)]
        timeouts = given.slurmd_timeout, given.ping_timeout
        settings, folder = Settings(names, given.cpus, *timeouts, _kept(given.keep)), Path.cwd()
        first = hosts.start_head(settings)
    except (ClusterError, OSError) as error:
        sys.exit(f"private-cluster: {error}")
    if (command := os.fork()) == 0:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _AWAITED)
        _start_cluster(settings)
        _become(given.command or [os.environ.get("SHELL", "bash")], folder)
    status = _wait(command)
    os.kill(first, signal.SIGKILL)
    os.waitpid(first, 0)
    sys.exit(status if status >= 0 else 128 - status)


def _start_cluster(settings: Settings) -> None:
    try:
        network.start(settings)
        network.add_link(HEAD, settings)
        scheduler.start(settings)
        gluster.start(settings)
        gluster.mount(HEAD)
        for node in settings.nodes:
            nodes.boot(node)
    except (ClusterError, OSError) as error:
        for log in sorted(LOGS.rglob("*.log")):
            for line in log.read_text(errors="replace").splitlines()[-5:]:
                print(f"{log.name}: {line}", file=sys.stderr)
        sys.exit(f"private-cluster: {error}")
    print(f"private-cluster: ready, with {' '.join(settings.nodes)} and {SHARED}", file=sys.stderr)


def _become(words: list[str], folder: Path) -> NoReturn:
    environment = os.environ | VARIABLES | {"PATH": ":".join([str(PROGRAMS), *os.get_exec_path()])}
    if any(Path(environment.get("TMPDIR", "")).is_relative_to(local) for local in hosts.LOCAL):
        environment["TMPDIR"] = "/tmp"  # Open MPI needs one that each node has to itself
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # which Python ignores
        signal.signal(number, signal.SIG_DFL)
    try:
        os.chdir(folder)
        os.execvpe(words[0], words, environment)
    except OSError as error:
        print(f"private-cluster: cannot run {words[0]}: {error.strerror}", file=sys.stderr)
        sys.exit(127)


def _wait(command: int) -> int:
    """Return its status, and pass on the signals that the terminal has not given it already."""
    while True:
        received = signal.sigwaitinfo(_AWAITED)
        if received.si_signo == signal.SIGALRM:
            os.kill(command, signal.SIGKILL)
        elif received.si_signo in _STOPS:
            if received.si_code != _FROM_TERMINAL or received.si_signo == signal.SIGHUP:
                os.kill(command, received.si_signo)
                signal.alarm(signal.alarm(0) or _GRACE)
        elif (ended := os.waitpid(command, os.WNOHANG))[0]:
            return os.waitstatus_to_exitcode(ended[1])
