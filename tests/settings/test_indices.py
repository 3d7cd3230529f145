"""Grids that are too large for 32-bit indices. A small limit stands for 2³¹ where one is solved."""

import math
import re

import numpy as np
import pytest

import pch
from pch.platform.petsc import petsc
from pch.settings import limits
from pch.settings.domain import MAX_NODES
from pch.settings.runfile import read_study
from pch.solver.engines.snes import SnesEngine
from pch.solver.petsc.decomposition import COMPONENTS, indices
from tests.support import box, config

FUSED = {"engine": "fused"}


def check(cells, ranks, **sections):
    domain = {"length": [1] * len(cells), "cells": cells}
    limits.check_size(read_study(config(domain=domain, **sections)).settings(), ranks, math.inf)


def test_1e8_nodes_with_a_variable_mobility_need_two_ranks():
    cells, varying = [463] * 3, {"mobility": "1 + u^2"}
    with pytest.raises(pch.InputError, match=r"99,897,344 nodes with 22 .* at least 2 ranks"):
        check(cells, 1, model=varying)
    check(cells, 2, model=varying)
    check(cells, 1, model=varying, solver=FUSED)
    check(cells, 1)
    with pytest.raises(pch.InputError, match="at least 3 ranks"):
        check(cells, 1, solver={"petsc": "-pc_type mg"})
    check(cells, 3, solver={"petsc": "-pc_type mg"})


def test_the_limit_on_nodes_covers_what_more_ranks_would_not_cure():
    assert COMPONENTS * MAX_NODES <= limits.LARGEST_INDEX
    check([MAX_NODES - 1], 1)  # a line has one rank


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("mobility", [1, "1 + u^2"])
def test_the_estimate_is_the_matrixs_size(dimension, mobility, monkeypatch):
    """Without walls it is exact, so the refusal begins where the cast would fail."""
    domain = {"length": [4] * dimension, "cells": 8, "periodic": True}
    given = config(domain=domain, model={"mobility": mobility}, time={"end": 0.05})
    entries = 8**dimension * limits._entries(read_study(given).settings())
    monkeypatch.setattr(limits, "LARGEST_INDEX", entries)
    assert pch.run(given).summary["status"] == "finished"
    monkeypatch.setattr(limits, "LARGEST_INDEX", entries - 1)
    with pytest.raises(pch.InputError, match="at least 2 ranks"):
        pch.run(given)
    monkeypatch.setattr(limits, "_check_indices", lambda *_: None)
    with pytest.raises(pch.InputError, match=re.escape(f"{entries:,} entries in a matrix")):
        pch.run(given)


def test_an_index_never_wraps_round():
    largest = np.iinfo(petsc().IntType).max
    assert indices(np.array([largest], np.uint64)) == [largest]
    with pytest.raises(pch.InputError, match="too large"):
        indices(np.array([0, largest + 1], np.uint64))


def test_a_fallback_that_could_not_be_numbered_is_not_built(monkeypatch):
    monkeypatch.setattr("pch.solver.engines.fused.is_applicable", lambda _: False)
    given = box("gms", solver=FUSED, time={"end": 0.05})
    assert pch.run(given).summary["fallbacks"]
    monkeypatch.setattr(limits, "LARGEST_INDEX", 5000)
    monkeypatch.delattr(SnesEngine, "__init__")
    with pytest.raises(pch.SimulationError, match="linear"):
        pch.run(given)
