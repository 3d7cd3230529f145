"""Jobs on a real, private SLURM."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time

import pytest

import pch
from tests import support
from tests.support import ENVIRONMENT, ROOT, assert_identical, command, config, wait_for, write

SWEEP = config(
    time={"end": 400, "step": 0.02},
    output={"every": 10, "checkpoint_seconds": 0.05},
    sweep={"model.gamma": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8]},
)
AWKWARD = """it's a "$HOME" `run`; 100%"""


@pytest.fixture(scope="module")
def slurm():
    """The variables with which to reach it."""
    if not shutil.which("slurmctld", path=os.environ["PATH"] + ":/usr/sbin"):
        pytest.skip("needs the packages slurmctld, slurmd, slurm-client and munge")
    holder = [ROOT / "slurm/private-slurm", "sh", "-c", 'echo "$SLURM_CONF"; read -r _']
    with subprocess.Popen(
        holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as cluster:
        conf = cluster.stdout.readline().strip()
        assert conf, "the private SLURM did not start"
        yield {"SLURM_CONF": conf}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    pch.run(SWEEP, folder)
    return folder


def ask(slurm, *words):
    done = subprocess.run(
        list(map(str, words)), env=ENVIRONMENT | slurm, cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def submit(slurm, file, folder, *options):
    status, output = command("submit", file, "-o", folder, *options, env=slurm)
    assert status == 0, output
    return re.search(r"job (\d+)", output)[1]


def hurry(slurm, job):
    """A requeued job would wait two minutes. Returns its tasks that are still in the queue."""
    tasks = ask(slurm, "squeue", "-h", "-r", "-j", job, "-o", "%i %r").splitlines()
    for name, reason, *_ in map(str.split, tasks):
        if reason == "BeginTime":
            time.sleep(2.5)  # a start fails until the node has wound up the last one
            ask(slurm, "scontrol", "update", f"JobId={name}", "StartTime=now")
    return tasks


def hurry_to_the_end(slurm, job):
    wait_for(lambda: not hurry(slurm, job), timeout=200, pause=0.3)
    return ask(slurm, "scontrol", "show", "job", job)


@pytest.mark.slow
def test_an_ensemble_is_warned_requeues_and_finishes_bit_identical(slurm, clean, tmp_path):
    home = tmp_path / AWKWARD
    home.mkdir()
    folder = home / "out put"
    options = ("--tasks", 2, "--time", "10", "-p", "debug", "--", "--comment", AWKWARD)
    job = submit(slurm, write(home / "$run.toml", SWEEP), folder, *options)
    wait_for(lambda: len(list(folder.glob("checkpoints/*/state-*"))) >= 3)

    # The ranks are held in mid-run while the limit is moved so close that SLURM sends its warning.
    holders = [path.read_text() for path in folder.glob("claims/0*")]
    ranks = [json.loads(text.splitlines()[0])["pid"] for text in holders if text]
    for pid in ranks:
        os.kill(pid, signal.SIGSTOP)
    log = folder / f"slurm-{job}.out"
    try:
        ask(slurm, "scontrol", "update", f"JobId={job}", "TimeLimit=2")
        wait_for(lambda: "time limit near" in log.read_text())
    finally:
        for pid in ranks:
            os.kill(pid, signal.SIGCONT)

    record = hurry_to_the_end(slurm, job)
    assert "stopped by SIGUSR1" in log.read_text()
    assert "JobState=COMPLETED" in record, record
    assert re.search("Restarts=[1-9]", record)
    assert f"Comment={AWKWARD}" in record
    assert_identical(folder, clean)


@pytest.mark.slow
def test_a_preempted_ensemble_requeues_with_one_member_left_and_finishes(slurm, tmp_path):
    """Its launcher is a shell script, as Intel MPI's mpirun is."""
    mpirun = tmp_path / "mpirun"
    mpirun.write_text('#!/bin/sh\nmpiexec "$@"\nexit $?\n')
    mpirun.chmod(0o755)
    given = SWEEP | {"sweep": {"time.step": [10, 0.008]}, "solver": {"engine": "snes"}}
    given |= {"initial": {"u": "0.9 + 0.01*cos(pi*x/5)"}}
    file, folder = write(tmp_path / "run.toml", given), tmp_path / "out"
    job = submit(slurm, file, folder, "-n", 2, "-p", "preemptible", "--launcher", f"{mpirun} -n 2")
    wait_for(lambda: any(folder.glob("members/00000.h5")) and any(folder.glob("claims/00001*")))

    # The rank at work is held until the job has had its notice. The idle one passes that on.
    claim = next(folder.glob("claims/00001*"))
    pid = json.loads(wait_for(claim.read_text).splitlines()[0])["pid"]
    os.kill(pid, signal.SIGSTOP)
    log = folder / f"slurm-{job}.out"
    try:
        wait_for(lambda: "pch-lookout" in ask(slurm, "squeue", "--steps", "-j", job, "-o", "%j"))
        ask(slurm, "sbatch", "--exclusive", "--output=/dev/null", "--wrap=true")
        wait_for(lambda: "preempted" in log.read_text())
    finally:
        os.kill(pid, signal.SIGCONT)

    record = hurry_to_the_end(slurm, job)
    assert "JobState=COMPLETED" in record, record
    assert "Restarts=1" in record
    assert "stopped by SIGUSR1" in log.read_text()
    assert "2 members, 1 to run, on 2 rank(s)" in log.read_text()
    assert "no new checkpoint" not in log.read_text()
    assert pch.load(folder)[1].t[-1] == 400


@pytest.mark.parametrize(
    ("ending", "status", "requeued"),
    [("sys.exit(75)", 75, True), ("os.kill(os.getpid(), 9)", 137, True), ("sys.exit(1)", 1, False)],
)
def test_a_warning_waits_until_it_can_be_taken_and_only_75_is_a_checkpoint(
    ending, status, requeued
):
    program = (
        "import os, signal, sys, time; os.kill(os.getppid(), signal.SIGUSR1); time.sleep(0.1); "
        f"signal.signal(signal.SIGUSR1, lambda *_: {ending}); time.sleep(50)"
    )
    script = 'source slurm/requeue.sh; run_and_requeue 0 "$@"'
    done = subprocess.run(
        ["bash", "-uc", script, "job", sys.executable, "-c", program],
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == status
    assert ("which is the cap" in done.stdout) == requeued
    assert ("no new checkpoint" in done.stdout) == (status == 137)


def test_one_warning_is_passed_on_once():
    program = (
        "import os, signal, time; signal.signal(signal.SIGUSR1, lambda *_: print('warned')); "
        "os.kill(os.getppid(), signal.SIGUSR1); time.sleep(2)"
    )
    script = 'source slurm/requeue.sh; run_and_requeue 0 "$@"'
    words = ["bash", "-uc", script, "job", sys.executable, "-c", program]
    assert subprocess.check_output(words, cwd=ROOT, text=True, timeout=60).count("warned") == 1


@pytest.mark.slow
def test_status_follows_a_job_from_the_queue_to_its_end(slurm, tmp_path):
    file, folder = write(tmp_path / "run.toml", config()), tmp_path / "out"
    job = submit(slurm, file, folder, "--", "--hold")
    status, output = command("status", folder, env=slurm)
    assert (status, f"{job} is PENDING (JobHeldUser)" in output) == (0, True), output
    ask(slurm, "scontrol", "release", job)
    wait_for(lambda: "JobState=COMPLETED" in ask(slurm, "scontrol", "show", "job", job), pause=0.5)
    found = json.loads(command("status", folder, "--json", env=slurm)[1])
    assert (found["status"], found["slurm"]["state"]) == ("finished", "COMPLETED")
    assert found["slurm"]["log"] == str(folder / f"slurm-{job}.out")
    copy = shutil.copytree(folder, tmp_path / "copy")
    assert "SLURM says nothing" in command("status", copy, env=slurm)[1]


def test_submit_warns_of_a_local_folder_and_of_missing_data(cli, tmp_path):
    file = write(tmp_path / "run.toml", config(initial={"u": None, "file": "later.npy"}))
    status, _, errors = cli("submit", file, "-o", "/var/tmp/pch-absent", "--dry-run")
    assert status == 0
    assert "nodes seldom share" in errors
    assert "later.npy does not exist" in errors


@pytest.mark.slow
def test_options_beat_sbatchs_variables(slurm, tmp_path):
    variables = {"SBATCH_TIMELIMIT": "7", "SBATCH_NO_REQUEUE": "1", "SBATCH_PARTITION": "absent"}
    options = ("--time", "2:00:00", "-p", "debug", "--", "--hold")
    job = submit(slurm | variables, write(tmp_path / "run.toml", config()), tmp_path, *options)
    record = ask(slurm, "scontrol", "show", "job", job)
    ask(slurm, "scancel", job)
    assert "TimeLimit=02:00:00" in record
    assert "Requeue=1" in record


@pytest.mark.slow
def test_inside_a_step_pch_is_alone_unless_it_is_launched(slurm):
    probe = "from pch.platform import parallel; print('ranks', parallel.world().size)"
    python = shlex.join([sys.executable, "-c", probe])
    one_task = ("timeout", 60, "srun", "-n1", "-c2", "--mpi=pmi2", "bash", "-c")
    assert ask(slurm, *one_task, f"{python}; true") == "ranks 1"
    launched = f"HYDRA_BOOTSTRAP=fork mpiexec -n 2 {python}; true"
    assert ask(slurm, *one_task, launched).count("2") == 2

    ours, theirs = os.openpty()
    shell = ["srun", "-n2", "--pty", "bash", "--norc", "-ic", f"test -t 0 && {python}; exit"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    subprocess.run(shell, env=ENVIRONMENT | slurm, timeout=60, **streams)
    os.close(theirs)
    assert b"ranks 1" in os.read(ours, 10_000)
    os.close(ours)


@pytest.mark.slow
def test_tasks_that_cannot_meet_say_why_and_the_advice_works(slurm, tmp_path):
    file = write(tmp_path / "run.toml", config())
    run = (sys.executable, "-m", "pch", "run", file, "-o", tmp_path / "out")
    done = subprocess.run(
        ["srun", "-n2", "--mpi=none", *run],
        env=ENVIRONMENT | slurm,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 2
    assert done.stderr.count("each believes it is alone") == 1, done.stderr
    assert "finished" in ask(slurm, "timeout", 100, "salloc", "-n2", "mpiexec", "-n", 2, *run)


@pytest.mark.slow
def test_requeueing_has_a_cap(slurm, tmp_path):
    """Of a 1-D run, for which the second rank has no work."""
    file = write(tmp_path / "run.toml", config(time={"end": 1e6}, output={"every": 1e4}))
    job = submit(slurm, file, tmp_path, "--max-requeues", 1, "--tasks", 2)
    log = tmp_path / f"slurm-{job}.out"
    for attempt in (1, 2):
        wait_for(lambda: hurry(slurm, job) and any(tmp_path.glob("claims/run.*")), pause=0.3)
        ask(slurm, "scancel", "--batch", "--signal=USR1", job)
        wait_for(lambda count=attempt: log.read_text().count("job: requeue") == count)
    record = hurry_to_the_end(slurm, job)
    assert "Restarts=1" in record
    assert "ExitCode=75" in record
    assert log.read_text().count("stopped by SIGUSR1") == 2


@pytest.mark.parametrize(
    ("template", "option"), [("array", "--array=1-3"), ("ensemble", "--ntasks=2")]
)
@pytest.mark.slow
def test_templates_finish_a_sweep(slurm, clean, template, option, tmp_path):
    file, folder = write(tmp_path / "run.toml", SWEEP), tmp_path / AWKWARD
    log = f"--output={tmp_path}/%j.out"
    job = ask(slurm, "sbatch", "--parsable", option, log, f"slurm/{template}.sbatch", file, folder)
    assert set(re.findall(r"JobState=(\w+)", hurry_to_the_end(slurm, job))) == {"COMPLETED"}
    assert_identical(folder, clean)


@pytest.mark.slow
def test_the_long_run_template(slurm, tmp_path):
    file, log = write(tmp_path / "run.toml", support.box("gms")), f"--output={tmp_path}/%j.out"
    job = ask(slurm, "sbatch", "--parsable", "-n2", log, "slurm/long-run.sbatch", file, tmp_path)
    assert "JobState=COMPLETED" in hurry_to_the_end(slurm, job)
    assert pch.load(tmp_path).summary["status"] == "finished"


def test_a_dry_run_prints_a_valid_script_and_writes_nothing(cli, tmp_path):
    file = write(tmp_path / "run.toml", SWEEP)
    options = ("-A", "lab", "-t", "1-2", "-n", 8, "--dry-run", "--", "--mem=4G")
    status, script, _ = cli("submit", file, "-o", tmp_path / AWKWARD, *options)
    assert status == 0
    for line in (
        "--account=lab",
        "--time=26:00:00",
        "--ntasks=8",
        "--mem=4G",
        "--signal=B:USR1@180",
    ):
        assert f"#SBATCH {line}\n" in script
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    assert list(tmp_path.iterdir()) == [file]
    assert cli("submit", file, "-p", "a\nrm -rf x", "--dry-run")[0] == 2
    assert cli("submit", file, "--dry-run", "--", "--mem=4G", "other.sh")[0] == 2
