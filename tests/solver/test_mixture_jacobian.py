"""The Jacobian of several fields against finite differences, and the cycle that inverts it."""

import numpy as np
import pytest

import pch
from pch.settings.build import build_mixture
from pch.settings.runfile import read_study
from pch.solver.engines import fused
from tests.solver.test_scheme import jacobian_error
from tests.support import slow

LINE, SQUARE = {"length": 12, "cells": 12}, {"length": [4, 3], "cells": [4, 3]}
CUBE = {"length": [4, 3, 3], "cells": [3, 3, 3], "periodic": [False, True, False]}
DISC = {"shape": "disc", "radius": 2, "cells": 2}


def mixture(domain, kind, *, own=False, **sections):
    """Two conserved fields and one that is not, with every term that can join them."""
    given = {
        "domain": domain,
        "model": {
            "fields": ["a", "b", "eta"],
            "nonconserved": ["eta"],
            "gamma": [[1, 0.3, 0.1], [0.3, 0.8, 0], [0.1, 0, 0.5]],
            "mobility": [["a*(1 - a) + b", "-a*b", 0], ["-a*b", "b", 0], [0, 0, "1 + a*eta^2"]],
            "source": {"a": "0.1*(b - a)*eta", "b": "-0.1*b^2", "eta": "0.1*a"},
        },
        "potential": {"F": "a*log(a) + b*log(b) + (1-a-b)*log(1-a-b) + 3*a*b + (eta^2 - a)^2/4"},
        "boundary": {
            "kind": {"a": kind, "b": "reaction", "eta": "liu-wu"},
            "potential": "(a_wall - a)^2 + 0.2*a_wall*b*eta" if own else "0.2*a*b*eta",
            "kappa": 0.1,
            "flux": {"b": "-0.1*a*p"},
        },
        "initial": {"u": {"a": "0.3 + 0.1*cos(x)", "b": 0.3, "eta": "0.3*sin(x)"}, "noise": 0.01},
        "time": {"end": 2, "tolerance": 1e-3},
    }
    return {name: given.get(name, {}) | sections.get(name, {}) for name in given | sections}


@pytest.mark.parametrize(
    ("domain", "order", "kind", "own"),
    [
        slow(SQUARE, 2, "gms", False),
        slow(SQUARE, 2, "reaction", True),
        (LINE, 4, "reaction", False),
        slow(LINE, 6, "fixed", False),
        slow(CUBE, 2, "gms", True),
        slow(DISC, 2, "dynamic", True),
        slow(SQUARE, 2, "fixed", True),
        slow(SQUARE, 2, "liu-wu", True),
    ],
)
def test_jacobian_against_finite_differences(domain, order, kind, own):
    given = mixture(domain, kind, own=own, solver={"order": order})
    assert jacobian_error(given, (0.1, 0.4)) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("kind", ["dynamic", "liu-wu", "gms", "reaction", "fixed"])
def test_the_cycle_needs_no_more_iterations_on_a_finer_grid(kind, own):
    """The engine without a matrix must also find what SNES finds with one."""

    def run(cells, engine="fused"):
        domain, time = {"length": [12, 8], "cells": cells}, {"end": 1, "step": 0.25}
        smooth, solver = {"noise": 0}, {"engine": engine}
        given = mixture(domain, kind, own=own, initial=smooth, solver=solver) | {"time": time}
        return pch.run(given)

    coarse, fine = run([24, 17]), run([96, 67])
    assert not (coarse.summary["fallbacks"] or fine.summary["fallbacks"] or fine.summary["breach"])
    assert fine.summary["linear_iterations"] < 1.6 * coarse.summary["linear_iterations"]
    assert np.abs(run([24, 17], "snes").u - coarse.u).max() < 1e-9


@pytest.mark.parametrize(
    ("domain", "kind"),
    [
        slow({"length": [12, 8], "cells": [24, 17]}, kind)
        for kind in ("dynamic", "liu-wu", "gms", "reaction", "fixed")
    ]
    + [slow(CUBE | {"cells": [9, 8, 7]}, "gms")],
)
def test_with_constant_mobilities_the_cycles_matrix_is_the_jacobian(domain, kind, monkeypatch):
    """Otherwise Newton's method would need more iterations than with the true product."""
    mobility = [[0.5, -0.1, 0], [-0.1, 0.3, 0], [0, 0, 2]]
    walls = {"x_min": {"chemical_potential": {"a": -0.2}}} if kind == "dynamic" else {}
    given = mixture(domain, kind, model={"mobility": mobility}, boundary=walls)
    given |= {"time": {"end": 1, "step": 0.1}, "solver": {"engine": "fused"}}
    assert fused.is_exact(build_mixture(read_study(given).settings()))
    quick = pch.run(given)
    monkeypatch.setattr(fused, "is_exact", lambda _: False)
    true = pch.run(given)
    assert np.abs(quick.u - true.u).max() < 1e-9
    assert quick.summary["fallbacks"] == true.summary["fallbacks"] == 0
    for count in ("newton_iterations", "linear_iterations"):
        assert quick.summary[count] <= 1.05 * true.summary[count]
