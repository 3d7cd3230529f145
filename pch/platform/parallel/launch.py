"""Who started this process, and the environment in which MPI must start for that."""

import contextlib
import os
import re
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path

# What launchers tell their processes: (the number of ranks, this one's rank)
_LAUNCHERS = {
    "Open MPI's mpiexec": ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    "an MPICH-style mpiexec or srun --mpi=pmi2": ("PMI_SIZE", "PMI_RANK"),
    "srun": ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
}
# Variables through which a rank finds the others begin like this.
_WIRING = ("PMI", "ALPS", "PALS", "OMPI_COMM_WORLD")
# Open MPI takes these for proof that srun started it, and aborts if it then finds no PMI.
_STEP = ("SLURM_STEP_ID", "SLURM_NODELIST")
# A lone process needs neither Open MPI's daemon nor its search for networks, which take 0.3 s.
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}


def _wiring(variables: Mapping[str, str]) -> dict[str, str]:
    """Return those of the variables through which a rank finds the others."""
    return {name: value for name, value in variables.items() if name.startswith(_WIRING)}


def _is_alone_in_step() -> bool:
    """Tell whether this is a lone process that has merely inherited a SLURM step's variables.

    They may come from a step of one task, from an interactive shell, or from a batch script that
    was submitted from either.
    """
    if "SLURM_STEP_NUM_TASKS" not in os.environ:
        return False
    single = os.environ["SLURM_STEP_NUM_TASKS"] == "1"
    try:
        task = Path("/proc", os.environ["SLURM_TASK_PID"])
        entries = os.fsdecode((task / "environ").read_bytes()).split("\0")
        given = _wiring(dict(entry.partition("=")[::2] for entry in entries))
        if not _wiring(os.environ).items() <= given.items():
            return False  # a launcher stands between SLURM's task and this process
        if single or b"/slurm_script" in (task / "cmdline").read_bytes():
            return True
        # A shell on a terminal gives each command a process group of its own; a wrapper does not.
        on_terminal = (task / "fd/0").readlink().is_relative_to("/dev/pts")
        return on_terminal and os.getpgid(int(task.name)) != os.getpgrp()
    except (KeyError, OSError, ValueError):  # a container can hide the task
        return single and not _wiring(os.environ)


def launcher() -> tuple[str, int, int] | None:
    """Return the launcher's name, its number of ranks and this process's rank, or None."""
    if _is_alone_in_step():
        return None
    for name, (size, rank) in _LAUNCHERS.items():
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return name, int(os.environ[size]), int(os.environ[rank])
    return None


def _open_mpi_would_abort() -> bool:
    """Tell whether Open MPI would abort at its start, for want of a way to talk to srun.

    Under srun it needs PMIx, or else a component for one of SLURM's older interfaces.
    """
    if "SLURM_STEP_ID" not in os.environ or os.environ.keys() & {"PMIX_RANK", "PMIX_NAMESPACE"}:
        return False
    try:
        built = subprocess.run(["ompi_info", "--parsable"], capture_output=True, timeout=60).stdout
    except (OSError, subprocess.TimeoutExpired):
        return False
    return b"mca:pmix:" in built and not re.search(rb"mca:pmix:(s1|s2|cray):", built)


@contextlib.contextmanager
def environment() -> Iterator[None]:
    """Adjust the environment variables while MPI starts.

    Ranks that could not find each other then start alone, and so live to say why.
    """
    hidden: list[str] = []
    if _is_alone_in_step():
        alone, hidden = True, [*_STEP, *_wiring(os.environ)]
    elif _open_mpi_would_abort():
        alone, hidden = True, [*_STEP]
    else:
        alone = not (launcher() or _wiring(os.environ))
    added = {name: value for name, value in _ALONE.items() if alone and name not in os.environ}
    removed = {name: os.environ.pop(name) for name in hidden if name in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
        os.environ.update(removed)
