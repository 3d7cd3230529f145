"""A step on 2 ranks against 1. Two unrelated runs at once show what the second core is worth."""

import json
import subprocess
import sys

from pch.platform import parallel
from pch.running.simulation.ranks import start_petsc
from tests.benchmarks import marching, messages
from tests.benchmarks.harness import note, report, sized
from tests.support import ENVIRONMENT, ROOT

ROUNDS, STEPS = 20, 1


def measure(cells, dimension):
    """On each of 2 ranks. The three ways take the same steps, in turns."""
    world, alone = parallel.world(), parallel.mpi().COMM_SELF
    start_petsc([])
    steppers = {
        "one": marching.started(cells, dimension, alone) if world.rank == 0 else None,
        "pair": marching.started(cells, dimension, alone),
        "two": marching.started(cells, dimension, world),
    }
    watched = messages.Watched(cells, dimension, world)
    spent = dict.fromkeys(steppers, 0.0)
    for _ in range(ROUNDS):
        for name, stepper in steppers.items():
            parallel.wait_for_all(world, busy=0)  # the idle rank sleeps
            world.Barrier()
            spent[name] += marching.seconds(stepper, STEPS) if stepper else 0.0
        watched.step(STEPS)
    spent["pair"], shares = world.allreduce(spent["pair"]) / 2, watched.shares()
    if world.rank == 0:
        print(json.dumps([*(spent[name] / (ROUNDS * STEPS) for name in steppers), *shares]))


def run():
    for cells, dimension in sized(((1024, 2), (128, 3)), ((64, 2), (16, 3))):
        job = ["mpiexec", "-n", "2", sys.executable, "-m", "mpi4py", "-m", __name__]
        output = subprocess.check_output(
            [*job, str(cells), str(dimension)], cwd=ROOT, env=ENVIRONMENT, stdin=subprocess.DEVNULL
        )
        one, pair, two, waiting, passing = json.loads(output.splitlines()[-1])
        case = f"{cells}{'²³'[dimension - 2]}"
        note(
            f"{case}: {one:.3g} s a step on 1 rank, {two:.3g} s on 2, a gain of {one / two:.2f}; "
            f"two unrelated runs gain {2 * one / pair:.2f}"
        )
        note(
            f"{case}: messages take {max(passing):.1%} of the time, and the ranks wait for each "
            f"other for {waiting[0]:.1%} and {waiting[1]:.1%}"
        )
        report(f"{case}: per cent of their gain", 100 * pair / (2 * two), at_least=90)


if __name__ == "__main__":
    measure(*map(int, sys.argv[1:]))
