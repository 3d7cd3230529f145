"""Studies that run on the private cluster, for the tests and the benchmark of faults."""

import contextlib
import os
import re
import signal
import sys

from tests import support
from tests.running.cluster import OPEN_MPI

PCH = (sys.executable, "-m", "pch")
LAUNCHERS = {"mpiexec": (), "srun": ("--launcher", f"srun --mpi={'pmix' if OPEN_MPI else 'pmi2'}")}


def long_box(end):
    """A 2-D run that saves all the time."""
    output = {"every": end / 20, "checkpoint_seconds": 0.1}
    return support.box("gms", time={"end": end}, output=output, solver={"engine": "fused"})


def on_one_machine(home, settings, ranks):
    """The run file and its result. A 2-D result depends on the number of ranks."""
    file = support.write(home / "run.toml", settings)
    status, output = support.command("run", file, "-o", home / "out", ranks=ranks)
    assert status == 0, output
    return file, home / "out"


def saved_files(folder):
    """The names of its states and results."""
    found = (name for *_, names in os.walk(folder) for name in names)
    return {name for name in found if re.fullmatch(r"(state-.*|result|\d+)\.h5", name)}


class Study:
    """A run file and its output folder in a folder `name` of the shared file system."""

    def __init__(self, cluster, name, file):
        self.cluster, self.job, home = cluster, None, cluster.shared / name
        self.file, self.folder = cluster.put(file, home / "run.toml"), home / "out"

    def submit(self, launcher, *options, env=()):
        """On two nodes."""
        options = ("--tasks", 2, *LAUNCHERS[launcher], *options, "--", "--nodes=2")
        said = self.cluster.ask(*PCH, "submit", self.file, "-o", self.folder, *options, env=env)
        self.job = re.search(r"job (\d+)", said)[1]
        return self

    def queued(self, field="%T"):
        """What squeue says of the job, or nothing once it has ended."""
        return self.cluster.run(["squeue", "-h", "-j", self.job, "-o", field]).stdout.strip()

    def nodes(self):
        """The first one runs the job's script."""
        listed = self.queued("%N")
        return self.cluster.ask("scontrol", "show", "hostnames", listed).split() if listed else []

    def record(self):
        return self.cluster.ask("scontrol", "show", "job", self.job)

    def await_end(self):
        support.wait_for(lambda: not self.queued(), timeout=400, pause=0.5)
        return self.record()

    def log(self):
        with contextlib.suppress(FileNotFoundError):
            return self.cluster.path(self.folder / f"slurm-{self.job}.out").read_text()
        return ""

    def saved(self):
        return saved_files(self.cluster.path(self.folder))

    def await_progress(self):
        before = self.saved()
        support.wait_for(lambda: self.saved() - before, pause=0.1)

    def kill_rank(self, node):
        """Returns whether it had one there."""
        for pid in self.cluster.pids(node, f"-m pch run {self.file}"):
            with contextlib.suppress(OSError):
                if "python" in os.path.realpath(f"/proc/{pid}/exe"):  # not its launcher
                    os.kill(pid, signal.SIGKILL)
                    return True
        return False

    def assert_identical(self, clean, scratch):
        support.assert_identical(self.cluster.fetch(self.folder, scratch / "fetched"), clean)
