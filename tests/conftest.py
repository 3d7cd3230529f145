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

SLOW = {"cli", "cluster", "compiling", "ensemble", "jit", "nodes", "parallel", "ranks", "restart"}
SLOW |= {"slurm", "standstill", "studies"}


def pytest_collection_modifyitems(config, items):
    """Without a launcher, test_parallel.py runs the tests marked `mpi` under mpiexec.

    The slow files go first, so that the two workers end together.
    """
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in SLOW)
    if not config.getoption("--with-mpi") and not config.getoption("--only-mpi"):
        marked = [item for item in items if item.get_closest_marker("mpi")]
        config.hook.pytest_deselected(items=marked)
        items[:] = [item for item in items if item not in marked]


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
