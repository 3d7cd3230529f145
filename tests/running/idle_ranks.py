"""Studies with less work than ranks. test_ranks.py starts this under mpiexec, with a folder."""

import contextlib
import sys
from pathlib import Path
from unittest import mock

import pytest

import pch
from pch.cli.app import execute
from pch.platform import parallel, petsc
from pch.running.simulation.stopping import StopCondition
from pch.settings import limits
from pch.settings.runfile import read_study
from pch.studies import paper, paper_report
from tests.support import box, config, write

world, home = parallel.world(), Path(sys.argv[1])
PAIR = {"model.gamma": [0.5, 1]}
FAILING = {"petsc": "-snes_max_it 0"}


def in_python(given, folder):
    try:
        pch.run(given, folder)
    except (pch.SimulationError, pch.InputError, pch.Stopped) as error:
        return error.exit_status
    return 0


def by_command(name):
    def call(given, folder):
        file = parallel.on_root(world, lambda: write(home / "run.toml", given))
        return execute([name, str(file), "-o", str(folder)])

    return call


def as_paper(given, folder):
    """The paper has more members than a test can have ranks, so a small study takes its place."""
    with (
        mock.patch.object(paper, "study", lambda: read_study(given)),
        mock.patch.object(paper_report, "write", lambda folder: str(pch.load(folder))),
    ):
        return execute(["paper", "-o", str(folder)])


def expect(status, how, given, folder):
    # PETSc can start only once, but pch's part of its start is collective too, and can be repeated.
    petsc.petsc.cache_clear()
    if world.rank == 0:
        print("trying", status, folder, given, flush=True)
    assert world.allgather(how(given, folder)) == [status] * world.size


@contextlib.contextmanager
def stopping_at_once():
    with mock.patch.object(StopCondition, "reason", lambda stop: "a test" * bool(stop._longest)):
        yield


def every_stage(name, how, **sections):
    folder = home / name
    with stopping_at_once():
        expect(75, how, config(**sections), folder)
    expect(0, how, config(**sections), folder)  # partly done
    expect(0, how, config(**sections), folder)  # finished
    if members := parallel.on_root(world, lambda: sorted(folder.glob("members/*.h5"))):
        parallel.on_root(world, members[-1].unlink)
        expect(0, how, config(**sections), folder)  # one member left
        assert members[-1].exists()
    expect(0, how, config(**sections), home / f"{name}-fresh")
    for _ in range(2):
        expect(1, how, config(**sections, solver=FAILING), home / f"{name}-failing")


def memory_is_shared():
    plane = box("neumann", time={"end": 0.05})
    need = limits.memory_needed(read_study(plane).settings())
    sweep = plane | {"sweep": PAIR}
    with mock.patch.object(limits, "machine_memory", lambda: int(0.9 * need)):
        with pytest.raises(pch.InputError, match=f"for the {world.size} ranks that share"):
            pch.run(plane, home / "large")
        assert not (home / "large").exists()
        expect(2, in_python, plane, None)
    with mock.patch.object(limits, "machine_memory", lambda: int(1.5 * need)):
        with pytest.raises(pch.InputError, match=r"for the 2 ranks .* fewer cells"):
            pch.run(sweep, home / "large")
        expect(2, in_python, sweep, None)
        fewer = plane | {"sweep": {"domain.cells": [[28, 19], [10, 10]]}}
        expect(0, in_python, fewer, home / "large")  # idle ranks and small members need less
        expect(0, in_python, plane, home / "fits")


def the_doctor_survives_a_fault_of_one_rank():
    from pch.cli.commands import doctor

    with mock.patch.object(doctor, "_python", lambda: str(1 / (world.rank - 1))):
        assert world.allgather(execute(["doctor"])) == [1] * world.size


with parallel.all_or_none(world):
    for sections in ({}, {"sweep": PAIR}):
        expect(0, in_python, config(**sections), None)
        expect(1, in_python, config(**sections, solver=FAILING), None)
    every_stage("python", in_python)
    every_stage("python-sweep", in_python, sweep=PAIR)
    every_stage("run", by_command("run"))
    every_stage("run-sweep", by_command("run"), sweep=PAIR)
    every_stage("converge", by_command("converge"))
    every_stage("paper", as_paper, sweep=PAIR)
    memory_is_shared()
    expect(2, in_python, box("neumann", solver={"petsc": "-ksp_type nonsense"}), None)
    the_doctor_survives_a_fault_of_one_rank()
    # One member asks for PETSc's log, which all ranks must then write together as they end.
    expect(0, in_python, config(sweep={"solver.petsc": ["", "-log_view"]}), home / "logged")
