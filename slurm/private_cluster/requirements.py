"""What the cluster needs of the machine."""

import os
import shutil
from pathlib import Path

from .settings import SYSTEM_PATH

_PROGRAMS = {
    "slurmctld": "slurmctld",
    "slurmd": "slurmd",
    "slurm-client": "sinfo",
    "munge": "munged",
    "glusterfs-server": "glusterd",
    "glusterfs-client": "mount.glusterfs",
    "fuse3": "fusermount3",
    "iproute2": "ip",
}


def lacking() -> str:
    """Say in a line what is missing, or return nothing."""
    packages = [name for name, one in _PROGRAMS.items() if not shutil.which(one, path=SYSTEM_PATH)]
    if not any(Path("/usr/lib").glob("*/pmix*/lib/libpmix.so")):  # srun loads it by this name
        packages.append("libpmix-dev")
    needs = {
        "root": os.geteuid() != 0,
        "/dev/fuse": not Path("/dev/fuse").is_char_device(),
        f"the packages {' '.join(packages)}": bool(packages),
    }
    missing = [need for need, is_missing in needs.items() if is_missing]
    return f"needs {' and '.join(missing)}" if missing else ""
