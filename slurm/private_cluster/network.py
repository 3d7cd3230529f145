"""One bridge in a namespace of its own, and a link to it from each host. No route leads out."""

from . import kernel, remote
from .settings import HEAD, HOME, Settings

MOST_NODES = 253  # with the head, they fill a /24
_SWITCH = ("ip", "-netns", "switch", "link")


def start(settings: Settings) -> None:
    names = [f"{_address(host, settings)} {host}\n" for host in settings.hosts]
    (HOME / "hosts").write_text("".join(["127.0.0.1 localhost\n", *names]))
    kernel.bind(HOME / "hosts", "/etc/hosts")
    remote.call(HEAD, "ip", "netns", "add", "switch")
    remote.call(HEAD, *_SWITCH, "add", "name", "bridge0", "up", "type", "bridge")


def _address(host: str, settings: Settings) -> str:
    return f"10.77.0.{settings.hosts.index(host) + 1}"


def add_link(host: str, settings: Settings) -> None:
    """The hardware address is the same after each boot, so the others' ARP caches stay right."""
    hardware = f"02:00:00:00:00:{settings.hosts.index(host) + 1:02x}"
    peer = ("name", "eth0", "address", hardware, "netns", remote.first_process(host))
    remote.call(HEAD, *_SWITCH, "add", "name", host, "up", "type", "veth", "peer", *peer)
    join(host)
    remote.call(host, "ip", "address", "add", f"{_address(host, settings)}/24", "dev", "eth0")
    for link in ("lo", "eth0"):
        remote.call(host, "ip", "link", "set", link, "up")


def remove_link(host: str) -> None:
    """The kernel may have done so already, but a dead node's unsent data can delay that."""
    remote.call(HEAD, *_SWITCH, "delete", "dev", host, check=False)


def cut(host: str) -> None:
    """The host's link stays up, and its packets vanish."""
    remote.call(HEAD, *_SWITCH, "set", "dev", host, "nomaster")


def join(host: str) -> None:
    remote.call(HEAD, *_SWITCH, "set", "dev", host, "master", "bridge0")
