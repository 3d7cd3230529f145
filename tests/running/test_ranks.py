"""More ranks than work, signals that reach only some of them, and MPI's and PETSc's start."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import pch
from pch.platform import parallel, petsc
from tests import support
from tests.support import ENVIRONMENT, ROOT, config, finish, start, wait_for, write

ENDLESS = {"time": {"end": 1e7}, "output": {"every": 1e5, "checkpoint_seconds": 0.05}}


def launch(*words, env=(), timeout=200):
    process = subprocess.Popen(
        list(map(str, words)),
        cwd=ROOT,
        env=ENVIRONMENT | dict(env),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    return finish(process, timeout)


@pytest.mark.slow
def test_every_command_at_every_stage_ends_with_more_ranks_than_work(tmp_path):
    """Six ranks, since converge has five members."""
    status, output = launch(
        "mpiexec", "-n", 6, sys.executable, "-m", "tests.running.idle_ranks", tmp_path
    )
    assert status == 0, output
    assert "on rank 1: division by zero" in output
    assert output.count("SNESJacobianEval") == 1


@pytest.mark.parametrize("sweep", [{}, {"sweep": {"model.gamma": [0.5]}}], ids=["line", "sweep"])
@pytest.mark.slow
def test_a_signal_to_an_idle_rank_alone_stops_the_job(sweep, tmp_path):
    file = write(tmp_path / "run.toml", config(**ENDLESS, **sweep))
    job = start("run", file, "-o", tmp_path, "--", "-log_view", ranks=2)
    try:
        wait_for(lambda: any(tmp_path.glob("checkpoints/**/state-*")), timeout=100)
        claim = next(tmp_path.glob("claims/[r0]*")).read_text()
        busy = json.loads(claim.splitlines()[0])["pid"]
        (idle,) = (
            pid
            for pid in support.family(job.pid)[1:]
            if pid != busy and b"\0pch\0" in Path(f"/proc/{pid}/cmdline").read_bytes()
        )
        os.kill(idle, signal.SIGUSR1)
        status, output = finish(job, timeout=60)
    finally:
        if job.poll() is None:
            support.kill(job)
    assert status == 75, output
    assert "stopped by SIGUSR1" in output
    assert "SNESJacobianEval" in output


def test_an_error_on_one_rank_alone_ends_the_job(tmp_path):
    file = write(tmp_path / "run.toml", config())
    arguments = ("-n", 1, sys.executable, "-m", "pch", "run", file, "-o", tmp_path / "out")
    (tmp_path / "petsc4py.py").write_text("raise ImportError('not on this node')")
    broken = (*arguments[:2], "env", f"PYTHONPATH={tmp_path}", *arguments[2:])
    status, output = launch("mpiexec", *arguments, ":", *broken, timeout=60)
    assert status == 2
    assert "petsc4py cannot be loaded (not on this node)" in output
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_an_option_that_fails_on_rank_0_alone_ends_the_job(tmp_path):
    file, monitor = write(tmp_path / "run.toml", support.box("neumann")), f":{tmp_path}/absent/log"
    job = start("run", file, "-o", tmp_path / "out", "--", "-snes_monitor", monitor, ranks=2)
    status, output = finish(job, timeout=100)
    assert status == 2
    assert "PETSc cannot work with these options" in output


def test_a_log_that_cannot_be_written_is_refused_at_the_start(tmp_path):
    with pytest.raises(pch.InputError, match="-log_view: cannot write"):
        pch.run(config(solver={"petsc": f"-log_view :{tmp_path}/absent/log.txt"}))


def test_mpi_is_not_asked_for_threads():
    assert parallel.mpi().Query_thread() == parallel.mpi().THREAD_SERIALIZED


@pytest.mark.parametrize("module", ["petsc4py", pytest.param("mpi4py", marks=pytest.mark.slow)])
def test_a_missing_library_is_one_line_whose_advice_works(module, tmp_path):
    file, folder = write(tmp_path / "run.toml", config(sweep={"model.gamma": [1]})), tmp_path / "o"
    (tmp_path / f"{module}.py").write_text(f"raise ModuleNotFoundError('No module named {module}')")
    python, env = sys.executable, {"PYTHONPATH": str(tmp_path)}
    debian = module == "petsc4py" and petsc.petsc().__file__.startswith("/usr/lib/petscdir")
    if debian:  # the real thing: the system's Python, which looks for it under PETSC_DIR
        ours = [entry for entry in sys.path if entry.startswith(sys.prefix)]
        python, env = "/usr/bin/python3", {"PYTHONPATH": ":".join(ours), "PETSC_DIR": str(tmp_path)}
    arguments = ("-m", "pch", "run", file, "-o", folder)
    status, output = launch(python, *arguments, env=env)
    assert status == 2
    assert re.fullmatch(rf"pch: error: {module} cannot .*PETSC_DIR.*docs/install\.md.*\n", output)
    assert not folder.exists()

    if debian:
        env["PETSC_DIR"] = re.search("`export PETSC_DIR=(.*)`", output)[1]
        assert launch(python, *arguments, env=env)[0] == 0
    else:
        assert launch(ROOT / "with-env", "python", *arguments)[0] == 0
