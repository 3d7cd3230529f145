"""pch without the private parts of Numba that make it start quickly."""

import subprocess
import sys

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

DIGEST = """
import hashlib, pch
from tests.support import adaptive, config
run = pch.run(config("example1", time=adaptive(1e-5), solver={"engine": "fused"}))
print(hashlib.sha256(run.u.tobytes() + run.dissipated.tobytes()).hexdigest())
"""


def test_without_numbas_private_parts_the_result_is_the_same(tmp_path):
    env = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT], env=env, cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pch.run(config()).energy[-1]
    assert not list(tmp_path.rglob("*.nbc"))


def test_kernels_from_the_cache_give_the_bits_of_those_just_compiled(tmp_path):
    env = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path)}
    fresh, kept = (
        subprocess.check_output([sys.executable, "-c", DIGEST], env=env, cwd=ROOT) for _ in "12"
    )
    assert fresh == kept
    assert list(tmp_path.rglob("*.nbc"))
