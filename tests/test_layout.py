"""What keeps the package easy to find one's way in, and what outlives a change of its layout."""

import ast
import collections
import functools
import pickle

import numpy as np
import pytest

import pch
from tests.support import DATA, ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text()
    )
    for path in (ROOT / "pch").rglob("*.py")
}
HEAVY = ("matplotlib", "meshio", "mpi4py", "numba", "pandas", "petsc4py", "pyamg", "pydantic")
HEAVY += ("PIL", "rich", "scipy", "xarray")


def names(statement):
    """The modules that an import statement loads."""
    if isinstance(statement, ast.Import):
        return {alias.name for alias in statement.names}
    inner = {f"{statement.module}.{alias.name}" for alias in statement.names}
    return {statement.module} | {one for one in inner if one in SOURCES or one.startswith("scipy")}


def imports(statements):
    return [one for one in statements if isinstance(one, ast.Import | ast.ImportFrom)]


@functools.cache
def heavy_libraries(module):
    """Those that importing the module loads. SciPy's parts count one by one."""
    if module not in SOURCES:
        parts = module.split(".")
        return {".".join(parts[: 3 if parts[0] == "scipy" else 1])} if parts[0] in HEAVY else set()
    found = {name for one in imports(SOURCES[module].body) for name in names(one)}
    return set().union(*(heavy_libraries(name) for name in found if not module.startswith(name)))


def test_an_import_is_late_only_to_spare_a_heavy_library():
    needless = [
        f"{module}:{late.lineno}"
        for module, tree in SOURCES.items()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef) and module != "pch.__main__"  # it takes signals
        for late in imports(ast.walk(function))
        if set().union(*map(heavy_libraries, names(late))) <= heavy_libraries(module)
    ]
    assert needless == []


def test_no_two_classes_share_a_name():
    classes = (one for tree in SOURCES.values() for one in tree.body)
    counts = collections.Counter(
        one.name.lstrip("_") for one in classes if isinstance(one, ast.ClassDef)
    )
    assert [name for name, count in counts.items() if count > 1] == []


def test_pickles_of_an_earlier_release_load():
    found = pickle.loads((DATA / "pickles" / "28700c0.pickle").read_bytes())
    run, sweep, equilibrium = found["result"], found["ensemble"], found["equilibrium"]
    assert (type(run), type(sweep), type(equilibrium)) == (
        pch.Result,
        pch.Ensemble,
        pch.Equilibrium,
    )
    assert np.abs(pch.run(run.config).u - run.u).max() < 1e-13
    np.testing.assert_array_equal(sweep[1:][0].u, run.u)
    np.testing.assert_array_equal(found["interfaces"][0].x, run.interfaces()[0].x)
    assert found["coarsening"][0].summary == sweep.coarsening()[0].summary
    assert equilibrium.energy == pytest.approx(pch.steady(run).energy, abs=1e-12)
    assert equilibrium.branch.end.summary["stable"]
    assert equilibrium.plot().axes
    assert 0 < found["mesh"].phase_fraction()[-1] <= 1
    assert isinstance(found["refusal"], pch.InputError)
    assert found["failure"].result.summary["status"] == "failed"
