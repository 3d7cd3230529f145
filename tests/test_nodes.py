"""Jobs on several nodes of a private cluster."""

import re
import sys

import pytest

from tests import support
from tests.cluster import LACKING, Cluster
from tests.support import assert_identical, command, config, wait_for, write

pytestmark = pytest.mark.skipif(bool(LACKING), reason=f"the private cluster {LACKING}")

PCH = (sys.executable, "-m", "pch")
SWEEP = config(sweep={"model.gamma": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8]})
LAUNCHERS = {"mpiexec": (), "srun": ("--launcher", "srun --mpi=pmix")}


@pytest.fixture(scope="module")
def cluster():
    with Cluster() as running:
        yield running


@pytest.fixture(scope="module", params=["sweep", "box"])
def clean(request, tmp_path_factory):
    """A run file, and its result on one machine. A 2-D result depends on the number of ranks."""
    settings, ranks = (SWEEP, 1) if request.param == "sweep" else (support.box("gms"), 2)
    home = tmp_path_factory.mktemp(request.param)
    file = write(home / "run.toml", settings)
    status, output = command("run", file, "-o", home / "out", ranks=ranks)
    assert status == 0, output
    return file, home / "out"


def submit(cluster, file, folder, *options):
    return re.search(r"job (\d+)", cluster.ask(*PCH, "submit", file, "-o", folder, *options))[1]


def await_end(cluster, job):
    """Return SLURM's record of the job."""
    wait_for(lambda: not cluster.ask("squeue", "-h", "-j", job), timeout=400, pause=0.5)
    return cluster.ask("scontrol", "show", "job", job)


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_two_nodes_give_the_result_of_one(cluster, clean, launcher, tmp_path):
    file, expected = clean
    home = cluster.shared / tmp_path.name
    options = ("--tasks", 2, *LAUNCHERS[launcher], "--", "--nodes=2")
    job = submit(cluster, cluster.put(file, home / "run.toml"), home / "out", *options)
    record = await_end(cluster, job)
    folder = cluster.fetch(home / "out", tmp_path / "out")
    assert "JobState=COMPLETED" in record, (folder / f"slurm-{job}.out").read_text()
    assert "NumNodes=2" in record
    assert_identical(folder, expected)
