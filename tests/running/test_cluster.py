"""The private cluster itself: its hosts, its faults, and that it leaves the machine alone."""

import contextlib
import os
import signal
import subprocess
import uuid
from pathlib import Path

import pytest

from slurm.private_cluster import requirements
from tests.running.cluster import LACKING, LAUNCHER, OPEN_MPI, Cluster
from tests.support import ENVIRONMENT, ROOT, family, wait_for

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(bool(LACKING), reason=f"the private cluster {LACKING}"),
]

AWKWARD = """it's a "$HOME" `run`; 100%"""


def machine():
    """What the cluster must not change. IPv6 is left out, since its routes expire."""
    queries = (["link"], ["-4", "address"], ["-4", "route", "show", "table", "all"], ["netns"])
    network = [subprocess.check_output(["ip", "-brief", *query]) for query in queries]
    files = ("/proc/self/mountinfo", "/etc/hosts", "/proc/sys/kernel/hostname")
    folders = ("/run/cluster", "/run/gluster", "/var/lib/glusterd", "/var/log/glusterfs")
    return (
        network,
        [Path(file).read_text() for file in files],
        [sorted(Path(folder).rglob("*")) for folder in folders],
    )


def namespace(pid, kind):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/ns/{kind}").readlink()


@pytest.fixture(scope="module")
def before():
    return machine()


@pytest.fixture(scope="module")
def cluster(before):
    with Cluster("--ping-timeout", 2) as running:
        yield running


def launch(*words, env=(), cwd=ROOT):
    return subprocess.Popen(
        [*LAUNCHER, "--nodes=1", *words],
        env=ENVIRONMENT | dict(env),
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def test_each_host_has_its_own_name_and_local_folders(cluster):
    hosts = ["head", *cluster.nodes]
    files = [f"{folder}/{uuid.uuid4()}" for folder in ("/tmp", "/run", "/dev/shm")]
    for host in hosts:
        cluster.ask("sh", "-c", 'hostname | tee "$@"', "sh", *files, node=host)
    for file in files:
        assert [cluster.path(file, host).read_text().strip() for host in hosts] == hosts
        assert not Path(file).exists()


def test_the_shared_folder_is_shared(cluster, tmp_path):
    (tmp_path / "given").write_text("from outside\n")
    folder = cluster.put(tmp_path, cluster.shared / AWKWARD)
    for node in cluster.nodes:
        cluster.ask("sh", "-c", "hostname >>given", node=node, cwd=folder)
    fetched = cluster.fetch(folder / "given", tmp_path / "fetched", "node3")
    assert fetched.read_text().splitlines() == ["from outside", *cluster.nodes]
    where = cluster.ask("sh", "-c", 'findmnt -no FSTYPE "$PCH_CLUSTER_SHARED"', node="node1")
    assert where.endswith("fuse.glusterfs")


def test_no_route_leads_out_and_the_machine_is_unchanged(cluster, before):
    for host in ("head", *cluster.nodes):
        routes = cluster.ask("ip", "route", node=host).splitlines()
        assert [route.split()[0] for route in routes] == ["10.77.0.0/24"]
        assert "default" not in cluster.ask("ip", "-6", "route", node=host)
        for pid in cluster.pids(host, ""):
            for kind in ("net", "mnt", "pid", "uts", "ipc"):
                assert namespace(pid, kind) != namespace("self", kind)
    assert machine() == before


def test_a_command_gets_its_words_variables_and_signals(cluster):
    script = 'trap "exit 75" USR1; echo "$1 $GIVEN"; sleep 60 >/dev/null 2>&1 & wait'
    job = cluster.start(["sh", "-c", script, "sh", AWKWARD], "node1", {"GIVEN": AWKWARD})
    assert job.stdout.readline() == f"{AWKWARD} {AWKWARD}\n"
    job.send_signal(signal.SIGUSR1)
    job.communicate(timeout=30)
    assert job.returncode == 75
    assert cluster.ask("echo", "--", "-h", "--folder", "--") == "-- -h --folder --"
    assert cluster.run(["absent"], "node1").returncode == 127


def test_a_process_is_found_on_its_own_node_and_can_be_killed(cluster):
    with cluster.start(["sleep", "61"], "node2") as job:
        (pid,) = wait_for(lambda: cluster.pids("node2", "sleep 61"))
        assert not cluster.pids("node1", "sleep 61")
        cluster.ask("sh", "-c", 'kill "$(node pids node2 "sleep 61")"')
        assert job.wait(30) == -signal.SIGTERM
    with cluster.start(["sleep", "62"], "node2") as job:
        (pid,) = wait_for(lambda: cluster.pids("node2", "sleep 62"))
        job.kill()
    wait_for(lambda: not Path(f"/proc/{pid}").exists(), timeout=30)


def test_mpiexec_reaches_the_nodes_without_the_callers_variables(cluster):
    """MPICH passes them on by itself."""
    report = ("sh", "-c", 'echo "$(hostname):$GIVEN"')
    for node in ("head", "node3"):
        printed = cluster.ask(
            "mpiexec", "--host", "node1,node2", *report, node=node, env={"GIVEN": "here"}
        )
        assert sorted(printed.split()) == [f"node{k}:{'' if OPEN_MPI else 'here'}" for k in (1, 2)]


def test_a_crashed_node_boots_afresh(cluster):
    boot_id = "/proc/sys/kernel/random/boot_id"
    first_boot = cluster.ask("cat", boot_id, node="node1")
    with cluster.start(["sh", "-c", "touch /tmp/lost; echo; sleep 60"], "node1") as job:
        job.stdout.readline()
        cluster.crash("node1")
        assert job.wait(30) == 255
    assert cluster.run(["true"], "node1").stderr == "node: node1 is down\n"

    cluster.boot("node1")
    assert not cluster.path("/tmp/lost", "node1").exists()
    assert cluster.ask("cat", boot_id, node="node1") != first_boot
    cluster.ask("srun", "--nodelist=node1", "touch", cluster.shared / "booted")
    assert cluster.path(cluster.shared / "booted").exists()


def test_slurm_learns_of_a_crash_however_soon_the_node_is_back(cluster):
    options = ("--parsable", "--no-requeue", "--nodelist=node3", "--output=/dev/null")
    job = cluster.ask("sbatch", *options, "--wrap=sleep 600")
    wait_for(lambda: cluster.pids("node3", "sleep 600"), pause=0.1)
    cluster.crash("node3")
    cluster.boot("node3")
    wait_for(lambda: "NODE_FAIL" in cluster.ask("scontrol", "show", "job", job), 60, pause=0.5)


@pytest.mark.parametrize(("fault", "cure"), [("cut", "join"), ("unmount", "mount")])
def test_a_node_loses_the_shared_folder_and_finds_it_again(cluster, fault, cure):
    touch = ["touch", cluster.shared / fault]
    getattr(cluster, fault)("node2")
    assert "not connected" in cluster.run(touch, "node2", env={"LC_ALL": "C"}).stderr
    cluster.ask("ls", cluster.shared, node="node3")
    getattr(cluster, cure)("node2")
    cluster.wait("node2")
    cluster.ask("srun", "--nodelist=node2", *touch)


@pytest.mark.parametrize("ending", ["failure", "SIGINT", "SIGTERM", "SIGKILL"])
def test_nothing_is_left_of_a_second_cluster(cluster, before, ending, tmp_path):
    """Its working folder lies under /tmp, and the node sees that all the same."""
    wait = "echo ready; until [ -e end ]; do sleep 0.1; done; exit 3"
    with launch("node", "run", "node1", "sh", "-c", wait, cwd=tmp_path) as second:
        assert second.stdout.readline() == "ready\n", second.stderr.read()
        members = family(second.pid)
        assert machine() == before
        if ending == "failure":
            (tmp_path / "end").touch()
        else:
            second.send_signal(signal.Signals[ending])
        second.communicate(timeout=60)
    assert second.returncode == {"failure": 3, "SIGINT": 130, "SIGTERM": 143, "SIGKILL": -9}[ending]
    assert len(members) > 10
    wait_for(lambda: not any(namespace(pid, "net") for pid in members), timeout=30)
    assert machine() == before
    cluster.ask("ls", cluster.shared, node="node1")


def test_nothing_is_left_of_a_start_that_fails(before):
    """GlusterFS refuses this timeout, by when the network, SLURM and glusterd are running."""
    with launch("--ping-timeout=99999", "true") as failing:
        members = set()
        wait_for(lambda: members.update(family(failing.pid)) or failing.poll(), pause=0.05)
        errors = failing.stderr.read()
    assert failing.returncode == 1
    assert "network.ping-timeout" in errors.splitlines()[-1]
    assert not any(namespace(pid, "net") for pid in members)
    assert machine() == before


def test_what_is_missing_is_named(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(requirements.shutil, "which", lambda name, path: name != "glusterd")
    assert requirements.lacking() == "needs root and the packages glusterfs-server"
