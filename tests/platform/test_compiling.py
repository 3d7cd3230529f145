"""Jobs that start with an empty cache of kernels."""

import subprocess
import sys

import pytest

from tests.platform.test_jit import tiny
from tests.platform.tiny_kernel import RIGHT
from tests.support import ENVIRONMENT, adaptive, box, command, write

TELLS_WHAT_IT_COMPILES = """
import os, sys
from pch.cli.app import execute
from pch.platform.jit import cache

def told(path, contents, write=cache.write):
    os.write(1, f"compiled {path.name}\\n".encode())
    write(path, contents)

cache.write = told
sys.exit(execute(sys.argv[1:]))
"""


@pytest.mark.slow
def test_ranks_compile_each_kernel_once_and_leave_none_for_the_job(tmp_path):
    settings = box("gms", time=adaptive(1e-3, end=50), solver={"engine": "fused"})
    file, cache = write(tmp_path / "run.toml", settings), tmp_path / "cache"
    env = {"NUMBA_CACHE_DIR": str(cache)}
    words = ["mpiexec", "-n", "3", sys.executable, "-c", TELLS_WHAT_IT_COMPILES, "compile", file]
    said = subprocess.check_output(words, env=ENVIRONMENT | env, text=True).splitlines()

    def kept():
        return sorted(path.name for path in cache.rglob("*") if path.is_file())

    compiled = sorted(line.split()[1] for line in said if line.startswith("compiled"))
    assert compiled == kept() != []
    run = ("run", file, "-o", tmp_path / "out", "--max-wall", "0.1s")
    assert [command(*run, ranks=ranks, env=env)[0] for ranks in (2, 1)] == [75, 75]
    assert kept() == compiled


@pytest.mark.slow
def test_the_marker_of_a_process_that_died_while_compiling_is_not_waited_for_long(tmp_path):
    tiny(tmp_path, "single")
    (entry,) = tmp_path.rglob("*.nbc")
    entry.rename(marker := entry.with_suffix(".compiling"))
    assert tiny(tmp_path) == [RIGHT | {"compiled": 2}]
    assert not marker.exists()
