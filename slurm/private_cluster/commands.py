"""The programs that the hosts have on their PATH: `node`, and `node-rsh` or `ssh` for MPI."""

import argparse
import os
import signal
import sys
from collections.abc import Mapping
from typing import NoReturn

from . import gluster, network, nodes, processes, remote
from .settings import HEAD, ClusterError, Settings, login_environment

_UNREACHABLE = 255  # as with ssh
_ACTIONS = {
    "crash": (nodes.crash, "kill all its processes"),
    "boot": (nodes.boot, "bring it back, and wait until it is in service"),
    "cut": (network.cut, "drop its packets in silence"),
    "join": (network.join, "mend its link"),
    "unmount": (gluster.unmount, "kill its GlusterFS client"),
    "mount": (gluster.mount, "mount GlusterFS again"),
    "wait": (nodes.wait, "wait until it reaches GlusterFS, and SLURM has it in service"),
}


def _parser(settings: Settings) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="node", description="Work a node of the cluster.")
    actions = parser.add_subparsers(dest="action", required=True)
    run = actions.add_parser("run", help="run a command on it, with this environment and folder")
    run.add_argument("--folder", help="work in this folder instead")
    run.add_argument("name", choices=settings.hosts)
    run.add_argument("command", nargs=argparse.PARSER)
    pids = actions.add_parser(
        "pids", help="list its processes whose command line has a text, as ids for `kill` here"
    )
    pids.add_argument("name", choices=settings.hosts)
    pids.add_argument("text")
    for action, (_, summary) in _ACTIONS.items():
        actions.add_parser(action, help=summary).add_argument("name", choices=settings.nodes)
    return parser


def main() -> None:
    given = _parser(Settings.load()).parse_args()
    if given.action == "run":
        _run(given.name, given.command, os.environ, given.folder or os.path.realpath("."))
    try:
        if os.uname().nodename != HEAD:
            raise ClusterError(f"{given.action} works only on the head")
        if given.action == "pids":
            for pid in processes.matching(remote.first_process(given.name), given.text):
                print(pid)
        elif given.action in ("crash", "boot") or remote.is_up(given.name):
            _ACTIONS[given.action][0](given.name)
        else:
            raise remote.HostDownError(given.name)
    except ClusterError as error:
        sys.exit(f"node: {error}")


def rsh() -> None:
    """Like ssh, give the words to a shell in the home folder, without the caller's variables."""
    if len(sys.argv) < 3:
        sys.exit("usage: node-rsh NAME SHELL-COMMAND...")
    environment = login_environment()
    host, *words = sys.argv[1 + (sys.argv[1] == "-x") :]  # MPICH gives ssh that option
    _run(host, ["sh", "-c", " ".join(words)], environment, environment["HOME"])


def _run(host: str, words: list[str], environment: Mapping[str, str], folder: str) -> NoReturn:
    """End as the command ends."""
    try:
        status = remote.run(host, words, environment, folder, pass_signals=True)
    except ClusterError as error:
        print(f"node: {error}", file=sys.stderr)
        sys.exit(_UNREACHABLE)
    if status < 0:
        if status != -signal.SIGKILL:
            signal.signal(-status, signal.SIG_DFL)
        signal.raise_signal(-status)
    sys.exit(status)
