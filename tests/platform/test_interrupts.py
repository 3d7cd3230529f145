"""Ctrl-C, and other signals whose handlers raise, during `pch.run` and `pch.steady`."""

import signal
import sys

import pytest

import pch
from tests.running.test_ranks import launch
from tests.support import box


@pytest.mark.slow
def test_ctrl_c_anywhere_leaves_a_process_that_works_and_exits_cleanly():
    status, output = launch(sys.executable, "-m", "tests.platform.interrupts", timeout=600)
    assert (status, output.splitlines()[-1]) == (0, "survived 52"), output


@pytest.mark.slow
def test_ctrl_c_on_one_rank_stops_both():
    words = sys.executable, "-m", "mpi4py", "-m", "tests.platform.interrupts"
    status, output = launch("mpiexec", "-n", 2, *words)
    assert (status, output.count("survived 1")) == (0, 2), output


@pytest.mark.parametrize("engine", ["snes", "fused"])
def test_a_signal_ends_a_run_only_if_its_handler_raises(engine):
    heard = []

    def handler(*_):
        heard.append(True)
        if len(heard) == 5:
            raise TimeoutError

    pch.run(box("gms", solver={"engine": engine}))
    endless = box("gms", solver={"engine": engine}, time={"end": 1e9}, output={"every": 1e8})
    before = signal.signal(signal.SIGALRM, handler)
    signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
    try:
        with pytest.raises(TimeoutError):
            pch.run(endless)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        assert signal.signal(signal.SIGALRM, before) is handler
