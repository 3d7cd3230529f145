"""A handle on `slurm/private-cluster`, for tests and benchmarks that run outside it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

from slurm.private_cluster import processes, remote, requirements
from slurm.private_cluster.settings import HEAD, LOGS, PROGRAMS, SHARED
from tests.support import ENVIRONMENT, ROOT

LAUNCHER = (sys.executable, ROOT / "slurm/private-cluster")
LACKING = requirements.lacking()  # why no cluster can start here, or nothing
OPEN_MPI = "HYDRA" not in subprocess.getoutput("mpiexec --version")  # or else MPICH

# It ends with its input, so the cluster does not outlive a test process that is killed.
_HOLDER = "import json, os, sys; print(json.dumps(dict(os.environ)), flush=True); sys.stdin.read()"


class Cluster:
    """A running cluster, as a context manager. `options` are those of `private-cluster`.

    Paths are as the cluster sees them, and only `path` gives one that this process can open.
    Where a node may be named, None is the head.
    """

    shared = SHARED
    logs = LOGS

    def __init__(self, *options, nodes=3):
        self.nodes = [f"node{number + 1}" for number in range(nodes)]
        self._options = ["--nodes", str(nodes), *map(str, options)]

    def __enter__(self):
        self._launcher = subprocess.Popen(
            [*LAUNCHER, *self._options, sys.executable, "-c", _HOLDER],
            env=ENVIRONMENT,
            cwd=ROOT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        try:
            line = self._launcher.stdout.readline()
            assert line, "the private cluster did not start"
        except BaseException:
            self.__exit__()
            raise
        self._environment = json.loads(line)
        return self

    def __exit__(self, *_):
        self._launcher.terminate()
        self._launcher.communicate()

    def start(self, args, node=None, env=(), cwd=ROOT, **options):
        """Start a command, as `support.start` does. `options` go to Popen.

        The Popen stands in for the command, and passes HUP, INT, QUIT, TERM, USR1 and USR2 on to
        it. Killing it kills the command's process group. If the node crashes, its status is 255.
        """
        enter = ["nsenter", f"--target={self._launcher.pid}", "--mount", PROGRAMS / "node"]
        streams = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
        }
        return subprocess.Popen(
            list(map(str, [*enter, "run", f"--folder={cwd}", node or HEAD, *args])),
            env=self._environment | dict(env),
            **{"text": True} | streams | options,
        )

    def run(self, args, node=None, timeout=240, env=(), cwd=ROOT):
        """Run a command to its end, and keep its output and its errors apart."""
        with self.start(args, node, env, cwd, stderr=subprocess.PIPE) as process:
            try:
                printed = process.communicate(timeout=timeout)
            finally:
                process.kill()
        return subprocess.CompletedProcess(args, process.returncode, *printed)

    def ask(self, *args, **options):
        """Run a command that must succeed, and return its output."""
        done = self.run(args, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    def _first_process(self, node):
        return remote.first_process(node or HEAD, f"/proc/{self._launcher.pid}/root")

    def path(self, path, node=None):
        """Return a path by which this process reaches a host's file, until that host crashes.

        Do not resolve it: the result would name the machine's own file.
        """
        return Path(f"/proc/{self._first_process(node)}/root", Path(path).relative_to("/"))

    def put(self, source, target, node=None):
        """Copy a file or a folder into the cluster, and return `target`."""
        _copy(Path(source), self.path(target, node))
        return target

    def fetch(self, source, target, node=None):
        """Copy a file or a folder out of the cluster, and return `target`."""
        _copy(self.path(source, node), Path(target))
        return target

    def pids(self, node, text):
        """List the node's processes whose command line contains `text`, as `os.kill` needs them."""
        return processes.matching(self._first_process(node), text)

    def crash(self, node):
        self.ask("node", "crash", node)

    def boot(self, node):
        self.ask("node", "boot", node)

    def cut(self, node):
        self.ask("node", "cut", node)

    def join(self, node):
        self.ask("node", "join", node)

    def unmount(self, node):
        self.ask("node", "unmount", node)

    def mount(self, node):
        self.ask("node", "mount", node)

    def wait(self, node):
        """Wait until the node reaches the shared folder, and SLURM has it in service."""
        self.ask("node", "wait", node)


def _copy(source, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, target, copy_function=shutil.copy, dirs_exist_ok=True)
    else:
        shutil.copy(source, target)
