"""The kernels' cache, and pch without the private parts of Numba that make it start quickly."""

import json
import shutil
import subprocess
import sys

import pytest

import pch
from pch.cli.commands import doctor
from pch.platform.jit import cache
from tests.platform.tiny_kernel import RIGHT
from tests.support import ENVIRONMENT, ROOT, config

WITHOUT = """
import numba
from numba.core import caching, ccallback, codegen, cpu

# Numba keeps its own references to these, so only pch misses them.
del caching.NullCache
library, codegen.CPUCodeLibrary = codegen.CPUCodeLibrary, object
options, cpu.CPUTargetOptions = cpu.CPUTargetOptions, object
import pch.platform.jit
cpu.CPUTargetOptions = options
codegen.CPUCodeLibrary = library
assert pch.platform.jit._INNER == {"error_model": "numpy"}

from tests.support import config
print(pch.run(config()).energy[-1])
"""


@pytest.mark.slow
def test_without_numbas_private_parts_the_result_is_the_same(tmp_path):
    quicker = {"NUMBA_OPT": "0", "NUMBA_LLVM_REFPRUNE_FLAGS": "per_bb"}
    env = ENVIRONMENT | quicker | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT], env=env, cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(pch.run(config()).energy[-1], abs=1e-14)
    assert not list(tmp_path.rglob("*.nbc"))


def tiny(folder, *words, checkout=ROOT, **variables):
    """What `tests.platform.tiny_kernel` prints, line by line."""
    env = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(folder), "PYTHONPATH": str(checkout)} | variables
    command = [sys.executable, "-m", "tests.platform.tiny_kernel", *(words or RIGHT)]
    done = subprocess.run(command, env=env, cwd=checkout, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return list(map(json.loads, done.stdout.splitlines()))


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    assert tiny(folder) == [RIGHT | {"compiled": 2}]
    return folder


@pytest.fixture
def entries(filled, tmp_path):
    """The two files of a sound cache in tmp_path."""
    shutil.copytree(filled, tmp_path, dirs_exist_ok=True)
    return sorted(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_a_forced_race_crosses_no_entries_and_loses_none(tmp_path):
    assert tiny(tmp_path, "race", "8") == [RIGHT | {"compiled": 0}] * 8
    assert len([path for path in tmp_path.rglob("*") if path.is_file()]) == 2


def flipped(data, place):
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


DAMAGE = {
    "truncated or empty": lambda one, other: (one[:-1], b""),
    "flipped": lambda one, other: (flipped(one, 0), flipped(other, other.index(b"ELF") + 99)),
    "swapped": lambda one, other: (other, one),
}


def damage(entries, how):
    for path, data in zip(entries, DAMAGE[how](*(p.read_bytes() for p in entries)), strict=True):
        path.write_bytes(data)


@pytest.mark.parametrize("how", DAMAGE)
def test_a_damaged_cache_heals(how, entries, tmp_path):
    damage(entries, how)
    assert tiny(tmp_path) == [RIGHT | {"compiled": 2}]
    assert tiny(tmp_path) == [RIGHT | {"compiled": 0}]


def test_entries_go_by_the_source_and_the_target_but_not_by_the_path(entries, tmp_path):
    moved = tmp_path / "moved"
    shutil.copytree(ROOT / "pch", moved / "pch", copy_function=shutil.copy)
    (moved / "tests/platform").mkdir(parents=True)
    (moved / "tests/__init__.py").touch()
    name = "tests/platform/tiny_kernel.py"
    source, copy = (ROOT / name).read_text(), moved / name
    copy.write_text(source)
    assert tiny(tmp_path, checkout=moved) == [RIGHT | {"compiled": 0}]
    assert tiny(tmp_path, NUMBA_CPU_NAME="generic") == [RIGHT | {"compiled": 2}]
    copy.write_text(source.replace("float(values.first)", "-float(values.first)"))
    assert tiny(tmp_path, "single", checkout=moved) == [{"single": -5, "compiled": 1}]


def test_doctor_removes_damaged_entries_and_fails_on_a_cache_that_cannot_heal(entries, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: entries[0].parent)
    assert doctor._kernels() == f"2 kept in {entries[0].parent}"
    damage(entries, "swapped")
    assert "removed 2 that were damaged" in doctor._kernels()
    entries[0].mkdir()
    with pytest.raises(pch.PchError, match="Delete it, or set NUMBA_CACHE_DIR"):
        doctor._kernels()
    shutil.rmtree(entries[0].parent)
    assert doctor._kernels().startswith("0 kept")
