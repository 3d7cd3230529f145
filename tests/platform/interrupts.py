"""`python -m tests.platform.interrupts` presses Ctrl-C at each delicate place of a run.

After each, the same call must give what it gave before. In the end the process must exit cleanly,
though it still holds every exception.
"""

import contextlib
import signal
import sys
from unittest import mock

import numpy as np

import pch
from pch.platform import parallel, signals
from pch.platform.petsc import Scope, petsc
from pch.solver.engines.callbacks import PythonCallbacks
from pch.solver.engines.snes import SnesEngine
from pch.solver.linear.preconditioner import Preconditioner
from pch.studies.equilibria.newton import _Equations, _Iteration
from pch.studies.equilibria.spectrum import _ShiftInvert
from tests.support import adaptive, box, config, curved

caught = []


@contextlib.contextmanager
def pressing_in(function, times):
    """Handle Ctrl-C as `function` begins, which is where Python handles one from compiled code."""
    code, pressed = function.__code__, []

    def profile(frame, event, _):
        if event == "call" and frame.f_code is code and not pressed:
            pressed.append(True)
            for _ in range(times):
                signal.getsignal(signal.SIGINT)(signal.SIGINT, frame)

    sys.setprofile(profile)
    try:
        yield
    finally:
        sys.setprofile(None)
    assert pressed, function


def interrupt(work, *places):
    """Once, which is deferred, and twice, which raises on the spot."""
    expected = work()
    for place in places:
        for times in (1, 2):
            with pressing_in(place, times):
                try:
                    work()
                except KeyboardInterrupt as error:
                    caught.append(error)
                else:
                    raise AssertionError(f"Ctrl-C was lost in {place}")
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
            assert not signals.received
            assert not [name for name in petsc().Options().getAll() if "sp_" in name]
            assert np.array_equal(work(), expected), place


def running(given):
    return lambda: pch.run(given).u


def alone():
    in_snes = (
        PythonCallbacks._call,
        SnesEngine._residual,
        SnesEngine._jacobian,
        SnesEngine._converged,
    )
    short = {"end": 0.1}
    interrupt(running(config()), *in_snes, Scope.own)
    interrupt(running(box("gms", time=short)), *in_snes, Preconditioner.apply, SnesEngine.__init__)
    interrupt(running(box("gms", time=adaptive(1e-2, end=0.01))), SnesEngine.solve_linear)
    interrupt(running(curved("dynamic", "disc41", time=short)), *in_snes)
    with mock.patch(
        "pch.solver.engines.fused.is_applicable", lambda _: False
    ):  # every step falls back
        fused = box("gms", time=short, solver={"engine": "fused"})
        interrupt(running(fused), *in_snes, SnesEngine._create_solver)
    interrupt(
        lambda: pch.steady(config(initial={"u": "tanh(x - 5)"})).growth_rates,
        *(_Iteration.residual, _Iteration.shorten, _Iteration.converged),
        *(_Equations.apply, _ShiftInvert.__call__),
    )


def on_one_rank():
    """The other rank never hears of the signal itself, and must not wait for ever."""
    work, world = running(box("gms")), parallel.world()
    expected = work()
    try:
        with pressing_in(Preconditioner.apply, world.rank):
            work()
    except (KeyboardInterrupt, pch.Stopped) as error:
        caught.append(error)
    assert np.array_equal(work(), expected)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job lacks it
    (alone if parallel.world().size == 1 else on_one_rank)()
    print(f"survived {len(caught)}")
