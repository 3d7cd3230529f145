import os
import sys

import pytest
from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failed simulation takes minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def take_own_cores(worker, workers):
    """A rank that shares a core with another worker waits a time slice for each message."""
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[worker::workers] or cores)
    for launcher in ("OMPI_MCA_hwloc_base", "PRTE_MCA_hwloc_default"):
        os.environ[f"{launcher}_binding_policy"] = "none"
    throttle = "MPIR_CVAR_CH4_PROGRESS_THROTTLE"  # so that MPICH's waiting ranks give way
    os.environ.update({throttle: "1", f"{throttle}_NO_PROGRESS_COUNT": "16"})


if name := os.environ.pop("PYTEST_XDIST_WORKER", None):
    take_own_cores(int(name.removeprefix("gw")), int(os.environ["PYTEST_XDIST_WORKER_COUNT"]))

# Files that start first. The first two need different kernels, so with an empty cache both workers
# compile at once. The others take longest, and would leave one worker idle at the end.
FIRST = (
    "cycle",
    "examples",
    "nodes",
    "slurm",
    "parallel",
    "restart",
    "steady",
    "ensemble",
    "ranks",
)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run only the tests that are marked slow")


def pytest_collection_modifyitems(config, items):
    """Choose the quick or the slow tests, unless single tests are named.

    Those marked `mpi` are left to test_parallel.py, which runs them under mpiexec.
    """
    under_mpi = config.getoption("--with-mpi") or config.getoption("--only-mpi")
    are_named = any("::" in word for word in config.args)

    def is_chosen(item):
        is_slow = bool(item.get_closest_marker("slow"))
        fits = are_named or is_slow == config.getoption("--slow")
        return fits and (under_mpi or not item.get_closest_marker("mpi"))

    def turn(item):
        name = item.path.stem.removeprefix("test_")
        return FIRST.index(name) if name in FIRST else len(FIRST)

    config.hook.pytest_deselected(items=[item for item in items if not is_chosen(item)])
    items[:] = sorted(filter(is_chosen, items), key=turn)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("PCH_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped under PCH_NO_SKIPS: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def no_option_outlives_its_run():
    """One that did would quietly change the next run's solver."""
    yield
    if (library := sys.modules.get("pch.platform.petsc")) and library.petsc.cache_info().currsize:
        options = library.petsc().Options().getAll()
        assert not [name for name in options if name.startswith(("pc_", "ksp_", "snes_"))]


@pytest.fixture
def cli(capfd):
    """The command line inside this process: returns the status, standard output and errors."""
    from pch.cli.app import execute

    def call(*arguments):
        capfd.readouterr()
        status = execute([str(argument) for argument in arguments])
        return status, *capfd.readouterr()

    return call
