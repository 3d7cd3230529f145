"""A GlusterFS volume of one brick on the head, which each host mounts through FUSE."""

from . import kernel, processes, remote
from .settings import HEAD, LOGS, SHARED, Settings

_VOLUME = "shared"
_CLIENT = ("glusterfs", f"--volfile-server={HEAD}", f"--volfile-id={_VOLUME}")


def start(settings: Settings) -> None:
    kernel.mount("tmpfs", "/var/lib/glusterd")
    kernel.bind(LOGS, "/var/log/glusterfs")
    remote.call(HEAD, "glusterd", "--log-level=WARNING")
    volume = ("gluster", "--mode=script", "volume")
    remote.call(HEAD, *volume, "create", _VOLUME, f"{HEAD}:/run/brick", "force")
    remote.call(HEAD, *volume, "set", _VOLUME, "network.ping-timeout", settings.ping_timeout)
    remote.call(HEAD, *volume, "start", _VOLUME)


def clients(host: str) -> list[int]:
    return processes.matching(remote.first_process(host), " ".join(_CLIENT))


def mount(host: str) -> None:
    if clients(host):
        return
    if remote.call(host, "findmnt", "--types=fuse.glusterfs", "--mountpoint", SHARED, check=False):
        remote.call(host, "umount", "--lazy", "--no-canonicalize", SHARED)
    log = f"--log-file={LOGS}/{host}-glusterfs.log"
    remote.call(host, *_CLIENT, log, "--log-level=WARNING", SHARED)
    wait(host)


def unmount(host: str) -> None:
    """Kill the FUSE client. The mount stays, and gives ENOTCONN."""
    for pid in clients(host):
        processes.kill(pid)


def wait(host: str) -> None:
    """Wait until the brick answers the host. No cache holds the answer to statfs."""
    probe = ("stat", "--file-system", "--format=%T", SHARED)
    processes.wait_until(
        lambda: remote.call(host, *probe, check=False).startswith("fuse"),
        f"{host} cannot reach {SHARED}",
    )
