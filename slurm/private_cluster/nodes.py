"""Booting and crashing a node."""

import contextlib

from . import gluster, hosts, network, processes, remote, scheduler
from .settings import Settings


def boot(node: str) -> None:
    """Bring up a node that is down, with empty local folders and its link mended."""
    if remote.is_up(node):
        return
    settings = Settings.load()
    network.remove_link(node)
    hosts.start_node(node, settings)
    try:
        network.add_link(node, settings)
        gluster.mount(node)
        scheduler.start_node(node)
        scheduler.wait(node)
    except BaseException:
        crash(node)
        raise


def crash(node: str) -> None:
    """Kill all its processes. Their peers see the connections close, unless it is cut off."""
    with contextlib.suppress(remote.HostDownError):
        processes.kill(remote.first_process(node))
    network.remove_link(node)


def wait(node: str) -> None:
    gluster.wait(node)
    scheduler.wait(node)
