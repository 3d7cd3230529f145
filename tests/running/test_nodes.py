"""Jobs on several nodes of a private cluster."""

import json
import time

import numpy as np
import pytest

import pch
from tests import support
from tests.running.cluster import LACKING, OPEN_MPI, Cluster
from tests.running.node_jobs import LAUNCHERS, PCH, Study, long_box, on_one_machine
from tests.support import DATA, ROOT, config, wait_for, write

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(bool(LACKING), reason=f"the private cluster {LACKING}"),
]

SWEEP = config(sweep={"model.gamma": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8]})
ON_TWO_NODES = ("mpiexec", "--host", "node1,node2")
ON_TWO_NODES += ("-x", "PETSC_DIR", "-x", "PCH_LEASE_SECONDS") * OPEN_MPI
SHORT_LEASE = {"PCH_LEASE_SECONDS": "16"}


@pytest.fixture(scope="module")
def cluster():
    with Cluster() as running:
        yield running


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    return on_one_machine(tmp_path_factory.mktemp("box"), long_box(40), 2)


@pytest.fixture
def study(cluster, box, tmp_path):
    return Study(cluster, tmp_path.name, box[0])


def assert_completes(study, clean, tmp_path, restarts):
    record = study.await_end()
    assert "JobState=COMPLETED" in record, study.log()
    assert "NumNodes=2" in record
    assert f"Restarts={restarts}" in record, study.log()
    assert "Traceback" not in study.log()
    study.assert_identical(clean, tmp_path)


@pytest.mark.parametrize("launcher", LAUNCHERS)
@pytest.mark.parametrize("kind", ["sweep", "box"])
def test_two_nodes_give_the_result_of_one(cluster, kind, launcher, tmp_path):
    settings, ranks = (SWEEP, 1) if kind == "sweep" else (support.box("gms"), 2)
    file, clean = on_one_machine(tmp_path, settings, ranks)
    assert_completes(Study(cluster, tmp_path.name, file).submit(launcher), clean, tmp_path, 0)


def test_a_killed_rank_under_srun_ends_the_job_within_two_minutes(study, box, tmp_path):
    study.submit("srun").await_progress()
    assert study.kill_rank(study.nodes()[1])
    wait_for(lambda: "job: requeueing" in study.log(), timeout=120, pause=0.3)
    assert "A rank or a node was lost" in study.log()
    assert_completes(study, box[1], tmp_path, 1)


@pytest.mark.parametrize(("launcher", "victim"), [("mpiexec", 1), ("srun", 0)])
def test_a_job_survives_a_killed_node(cluster, study, box, launcher, victim, tmp_path):
    study.submit(launcher, env=SHORT_LEASE).await_progress()
    cluster.crash(node := study.nodes()[victim])
    try:
        assert_completes(study, box[1], tmp_path, 1)
    finally:
        cluster.boot(node)


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """It takes several seconds, so that it is still running once a fault has been set up."""
    settings = SWEEP | {"time": {"end": 1500, "step": 0.05}, "initial": {"u": "0.3*cos(pi*x/5)"}}
    settings["output"] = {"every": 50, "checkpoint_seconds": 0.05}
    return on_one_machine(tmp_path_factory.mktemp("sweep"), settings, 1)


def test_a_job_survives_a_node_that_loses_the_file_system(cluster, sweep, tmp_path):
    study = Study(cluster, tmp_path.name, sweep[0]).submit("mpiexec", env=SHORT_LEASE)
    study.await_progress()
    cluster.unmount(node := study.nodes()[1])
    try:
        wait_for(lambda: "job: requeueing" in study.log(), timeout=60, pause=0.3)
    finally:
        cluster.mount(node)
    assert f"{node} has lost the file system" in study.log()
    assert_completes(study, sweep[1], tmp_path, 1)


def test_a_lone_rank_that_loses_the_file_system_says_so(cluster, box, tmp_path):
    study = Study(cluster, tmp_path.name, box[0])
    run = (*PCH, "run", study.file, "-o", study.folder, "--set", "time.end=1e5")
    job = cluster.start(run, "node1")
    study.await_progress()
    cluster.unmount("node1")
    try:
        status, output = support.finish(job, timeout=60)
    finally:
        cluster.mount("node1")
    assert (status, "node1 has lost the file system" in output) == (75, True), output
    assert "resuming from" in cluster.run([*run, "--max-wall", "1s"], node="node1").stderr


@pytest.mark.parametrize("with_env", [True, False])
def test_a_cut_node_outside_slurm_ends_the_job(cluster, study, box, with_env, tmp_path):
    """Without what `with-env` sets, the ranks end but Open MPI's launcher waits on."""
    run, log = (*PCH, "run", study.file, "-o", study.folder), tmp_path / "log"
    launch = (ROOT / "with-env", *ON_TWO_NODES[:3]) if with_env else ON_TWO_NODES
    with log.open("w") as file:  # MPI's daemon on the cut node would hold a pipe open
        job = cluster.start([*launch, *run], "node1", {"PCH_LEASE_SECONDS": "19"}, stdout=file)
    study.await_progress()
    cluster.cut("node2")
    try:
        if with_env:
            assert job.wait(60) != 0
            assert "node2" in log.read_text()
        else:
            wait_for(lambda: "rank 1 on node2 has given no sign of life" in log.read_text(), 60)
        assert json.loads(cluster.ask(*PCH, "status", "--json", study.folder))["still_seconds"] > 5
        cluster.ask("mpiexec", "-n", 2, *["--oversubscribe"] * OPEN_MPI, *run, node="node3")
    finally:
        job.kill()
        cluster.join("node2")
        cluster.wait("node2")
    study.assert_identical(box[1], tmp_path)


def test_a_failure_that_repeats_without_progress_stops_requeueing(cluster, tmp_path):
    """The rank is killed before each checkpoint, as when it runs out of memory."""
    settings = long_box(1e6) | {"output": {"every": 1e5, "checkpoint_seconds": 1e4}}
    study = Study(cluster, tmp_path.name, write(tmp_path / "run.toml", settings)).submit("mpiexec")
    for start in (1, 2, 3):
        wait_for(lambda: any(map(study.kill_rank, study.nodes()[1:])), pause=0.2)
        wait_for(
            lambda count=start: study.log().count("A rank or a node was lost") == count, pause=0.3
        )
    record = study.await_end()
    assert "JobState=FAILED" in record
    assert "Restarts=2" in record
    assert "saved nothing new in between, so it is not requeued" in study.log()


def refusal(cluster, settings, tmp_path, folder=None):
    """What a job on two nodes says, which must exit with 2 before any work."""
    study = Study(cluster, tmp_path.name, write(tmp_path / "run.toml", settings))
    folder, began = folder or study.folder, time.monotonic()
    done = cluster.run([*ON_TWO_NODES, *PCH, "run", study.file, "-o", folder], env=SHORT_LEASE)
    assert done.returncode == 2, done.stderr
    assert done.stderr.count("pch: error") == 1
    assert time.monotonic() - began < 60
    # A node that has seen the folder remembers it for a second, and MPICH's launcher ends sooner.
    wait_for(lambda: not any(cluster.path(folder, node).exists() for node in cluster.nodes), 10)
    return done.stderr


@pytest.mark.parametrize("more", [{}, {"sweep": {"model.gamma": [0.4, 0.5]}}], ids=["run", "sweep"])
class TestNodesThatSeeDifferentFiles:
    def test_a_local_output_folder(self, cluster, more, tmp_path):
        said = refusal(cluster, support.box("gms") | more, tmp_path, "/tmp/out")
        assert "what node1 writes there cannot be seen on node2" in said

    def test_different_meshes(self, cluster, more, tmp_path):
        for node, name in (("node1", "disc22"), ("node2", "overlap22")):
            path = cluster.put(DATA / "meshes" / f"{name}.msh", "/tmp/mesh.msh", node)
        settings = support.curved("gms", None, domain={"mesh": path})
        said = refusal(cluster, settings | more, tmp_path)
        assert f"domain.mesh: {path} is not the same on node2 as on node1" in said

    @pytest.mark.parametrize(
        ("nodes", "finding"),
        [(["node1"], "missing or unreadable on node2"), (["node1", "node2"], "not the same on")],
    )
    def test_initial_data(self, cluster, more, nodes, finding, tmp_path):
        path = f"/tmp/{tmp_path.name}.npy"
        for k, node in enumerate(nodes):
            np.save(cluster.path(path, node), np.full((29, 20), k / 10))
        settings = support.box("gms", initial={"u": None, "file": path})
        assert finding in refusal(cluster, settings | more, tmp_path)


def test_separate_jobs_on_one_sweep_do_not_mix_their_files(cluster, tmp_path):
    settings = config(initial={"u": None, "file": "/tmp/start.npy"}, sweep=SWEEP["sweep"])
    study = Study(cluster, tmp_path.name, write(tmp_path / "run.toml", settings))
    for k, node in enumerate(cluster.nodes[:2]):
        np.save(cluster.path("/tmp/start.npy", node), np.linspace(0, 0.1 + k / 10, 33))
    run = (*PCH, "run", study.file, "-o", study.folder)
    endings = [support.finish(job) for job in [cluster.start(run, n) for n in cluster.nodes[:2]]]
    refused = [output for status, output in endings if status == 2]
    assert refused, endings
    assert all("initial.file" in output for output in refused)


def test_with_env_reaches_other_nodes_and_each_processor_is_recorded(cluster, tmp_path):
    study = Study(cluster, tmp_path.name, write(tmp_path / "run.toml", support.box("gms")))
    launch = (ROOT / "with-env", "mpiexec", "--host", "node2,node3")
    cluster.ask(*launch, "pch", "run", study.file, "-o", study.folder, node="node1")
    summary = pch.load(cluster.fetch(study.folder, tmp_path / "out")).summary
    assert summary["processors"] == pch.run(config()).summary["processors"] != []
