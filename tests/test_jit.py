"""pch without the private parts of Numba that make it start quickly."""

import subprocess
import sys

import pytest

import pch
from tests.support import ENVIRONMENT, ROOT, config

WITHOUT = """
import numba
from numba.core import caching, ccallback, cpu

# Numba keeps its own references to these, so only pch misses them.
del caching.FunctionCache, numba._dispatcher.compute_fingerprint
options, cpu.CPUTargetOptions = cpu.CPUTargetOptions, object
import pch.jit
cpu.CPUTargetOptions = options
assert pch.jit.COUNTS_REFERENCES

from tests.support import config
print(pch.run(config()).energy[-1])
"""


def test_without_numbas_private_parts_the_result_is_the_same(tmp_path):
    quicker = {"NUMBA_OPT": "0", "NUMBA_LLVM_REFPRUNE_FLAGS": "per_bb"}
    env = ENVIRONMENT | quicker | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT], env=env, cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(pch.run(config()).energy[-1], abs=1e-14)
    assert not list(tmp_path.rglob("*.nbc"))
