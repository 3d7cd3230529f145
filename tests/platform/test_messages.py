"""Objects that are too large for one MPI message. The pieces here are tiny, to stand for 2 GiB."""

import sys

import numpy as np
import pytest

import pch
from pch.platform import parallel
from pch.platform.parallel import messages
from tests.running.test_ranks import launch
from tests.support import box, config

LIMIT = 3000  # bytes


class Limited:
    """A communicator that refuses large messages, as MPI does those of 2 GiB."""

    def __init__(self, comm):
        self._comm, self.rank, self.size = comm, comm.rank, comm.size

    def __getattr__(self, name):
        def call(*arguments):
            for one in arguments:
                whole = one if isinstance(one, memoryview) else parallel.mpi().pickle.dumps(one)
                assert len(whole) <= LIMIT
            return getattr(self._comm, name)(*arguments)

        return call


def sample(number):
    """Rank 1's fits in one message. The others have every kind of array, and a long pickle."""
    field = np.random.default_rng(number).normal(size=(41, 53))
    large = [field, field.T, field[::2], field[:0], field > 0, "text " * 999]
    return [number, np.arange(3)] if number == 1 else large


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
        assert not isinstance(ours, np.ndarray) or (ours.flags.writeable and ours.flags.aligned)


def exchange_samples():
    comm = Limited(parallel.world())
    own, every = sample(comm.rank), [sample(rank) for rank in range(comm.size)]
    assert_same(messages.bcast(comm, own), every[0])
    assert_same(parallel.on_root(comm, lambda: own), every[0])
    assert_same(messages.scatter(comm, every if comm.rank == 0 else []), own)
    for found, expected in (
        (messages.allgather(comm, own), every),
        (messages.gather(comm, own), every if comm.rank == 0 else []),
    ):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)


def run_in_memory():
    for given in (config(), box("gms"), config(sweep={"model.gamma": [0.4, 0.5]})):
        found = []
        for messages.PIECE in (2**24, 1000):
            result = pch.run(given)
            found.append([one.u for one in (result if "sweep" in given else [result])])
        assert_same(*found)


def run_on(ranks, work):
    words = sys.executable, "-m", "mpi4py", "-m", __name__, work.__name__
    status, output = launch("mpiexec", "-n", ranks, *words)
    assert (status, output.count("agreed")) == (0, ranks), output


def test_large_objects_arrive_whole_in_small_pieces():
    run_on(3, exchange_samples)


@pytest.mark.slow
def test_results_in_memory_do_not_depend_on_the_pieces():
    run_on(2, run_in_memory)


if __name__ == "__main__":
    messages.PIECE = 1000
    globals()[sys.argv[1]]()
    print("agreed")
