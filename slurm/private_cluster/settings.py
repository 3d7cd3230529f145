"""The cluster's options, and the paths and variables that all its hosts agree on."""

import json
from pathlib import Path
from typing import NamedTuple

HEAD = "head"
HOME = Path("/run/cluster")  # every host sees this, with or without its network
PROGRAMS = HOME / "bin"
LOGS = HOME / "logs"
SHARED = Path("/run/shared")
SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

VARIABLES = {
    "PCH_CLUSTER_SHARED": str(SHARED),
    "SLURM_CONF": str(HOME / "slurm.conf"),
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_plm_rsh_agent": str(PROGRAMS / "node-rsh"),
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader,tcp",
    "OMPI_MCA_btl_tcp_if_include": "eth0",
    "OMPI_MCA_oob_tcp_if_include": "eth0",
    # All the nodes share the machine's few cores.
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
}


class ClusterError(Exception):
    """A failure that is reported without a traceback."""


class Settings(NamedTuple):
    nodes: list[str]
    cpus: int
    slurmd_timeout: int
    ping_timeout: int
    kept: list[str]  # the machine's folders that stay visible beneath a host's local ones

    @property
    def hosts(self) -> list[str]:
        return [HEAD, *self.nodes]

    def save(self) -> None:
        (HOME / "settings.json").write_text(json.dumps(self._asdict()))

    @classmethod
    def load(cls) -> "Settings":
        return cls(**json.loads((HOME / "settings.json").read_text()))


def login_environment() -> dict[str, str]:
    """This is all that a daemon gets, or a command that arrives by rsh."""
    return VARIABLES | {
        "PATH": f"{PROGRAMS}:{SYSTEM_PATH}",
        "HOME": str(Path("~root").expanduser()),
    }
