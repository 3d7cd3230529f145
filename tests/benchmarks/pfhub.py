"""PFHub at 200² cells: 1b against FiPy to t = 100, and 1a and 1b to t = 10⁶."""

import tempfile
import time
from pathlib import Path

import numpy as np

import pch
from pch.plots import style
from tests import support
from tests.benchmarks import peers
from tests.benchmarks.harness import FOLDER, has_peer, note, report, sized, timed
from tests.support import config

# The range of the PRISMS-PF, MOOSE and MEMPHIS uploads to PFHub
PUBLISHED = {100: (115, 132), 1000: (69, 75), 10000: (27, 43)}
CONVERGED_AT_10 = 304.15
# The seconds to t = 10⁶ that FEniCS's uploads state, on 24 cores of other hardware
STATED = {"pfhub1a": 388, "pfhub1b": 774}


def fused(example="pfhub1b", **time):
    return config(example, time=time, solver={"engine": "fused"})


def derivatives(u):
    s = u - 0.5
    return 20 * s**3 - 0.8 * s, 60 * s**2 - 0.8


def fipy_run(dt, end):
    """Seconds a step, and the energy at the end. Its cells are 1 wide."""
    from fipy.solvers.petsc import LinearGMRESSolver

    solver = LinearGMRESSolver(tolerance=1e-6, criterion="initial")
    step, variable = peers.fipy_stepper(config("pfhub1b"), "fourth-order", derivatives, solver)
    seconds = []
    for _ in range(round(end / dt)):
        start = time.perf_counter()
        step(dt)
        seconds.append(time.perf_counter() - start)
    u = variable.value.reshape(200, 200)
    gradient = (np.diff(u, axis=0) ** 2).sum() + (np.diff(u, axis=1) ** 2).sum()
    return np.median(seconds), gradient + (5 * (u - 0.3) ** 2 * (0.7 - u) ** 2).sum()


def against_fipy():
    settings = fused(end=100)
    pch.run(fused(end=0.01))
    ours, run = timed(lambda: pch.run(settings), 1)
    converged = pch.run(fused(end=10, tolerance=1e-6)).energy[-1]
    error = abs(run.energy[run.t == 10][0] - converged)
    note(
        f"pch: {ours:.1f} s to t = 100 in {run.steps[-1]} steps; its energy at t = 10 is "
        f"{error:.2g} from its converged {converged:.2f}"
    )

    # FiPy's steps are of first order, so its error at t = 10 from two step sizes gives the step
    # that would match pch's error. Its time to t = 100 is extrapolated from the cost of a step.
    # The fourth-order form with GMRES is its quickest; the others take 2 to 7 times as long.
    (_, coarse), (seconds, fine) = (fipy_run(dt, 10) for dt in (0.2, 0.1))
    needed = 0.1 * error / abs(coarse - fine)
    cheapest, _ = fipy_run(needed, 10 * needed)
    note(f"FiPy: energy {coarse:.2f} at Δt = 0.2, and {fine:.2f} at 0.1 for {seconds:.2f} s a step")
    note(f"equal error needs Δt = {needed:.2g}, at {cheapest:.2f} s a step")
    note(f"even at Δt = 0.1 FiPy would take {1000 * seconds / ours:.0f} times as long as pch")
    report("against FiPy at equal error, extrapolated", 100 / needed * cheapest / ours, at_least=20)


def to_the_end(example):
    """The whole command, on one core."""
    settings = fused(example, end=sized(1e6, 20))
    with tempfile.TemporaryDirectory() as folder:
        file, out = support.write(Path(folder, "run.toml"), settings), Path(folder, "out")
        start = time.perf_counter()
        status, output = support.finish(support.start("run", file, "-o", out), timeout=None)
        seconds = time.perf_counter() - start
        assert status == 0, output
        whole = pch.load(out)
    summary = whole.summary
    note(
        f"{example} to t = {whole.t[-1]:g}: {summary['steps']} steps, {summary['rejected']} "
        f"rejected and {summary['fallbacks']} fallbacks; energy {summary['energy']:.4f}; "
        f"drifts {summary['drifts']}"
    )
    report(f"{example}: seconds on one core", seconds, at_most=STATED[example])
    return whole


def run():
    pch.run(fused(end=0.01))  # to compile
    if has_peer("fipy"):
        against_fipy()
    _, whole = map(to_the_end, STATED)
    energy = dict(zip(whole.t.tolist(), whole.energy, strict=True))
    shown = [t for t in (0, 5, 10, 20, *PUBLISHED) if t <= whole.t[-1]]
    note(", ".join(f"{energy[t]:.2f} at t = {t}" for t in shown))
    report(
        "per cent from 304.15 at t = 10", 100 * abs(energy[10] / CONVERGED_AT_10 - 1), at_most=0.1
    )
    report("per cent from 209 at t = 20", 100 * abs(energy[20] / 209 - 1), at_most=1)

    figure, (ax,) = style.grid(1, 1, width=6.5, height=4)
    ax.loglog(whole.t[1:], whole.energy[1:], label="pch, 200² cells")
    low, high = np.array(list(PUBLISHED.values())).T
    ax.vlines(
        list(PUBLISHED),
        low,
        high,
        "C1",
        linewidth=6,
        alpha=0.6,
        label="range of the PRISMS-PF, MOOSE and MEMPHIS uploads",
    )
    ax.set(xlabel="t", ylabel="free energy", title="PFHub 1b")
    ax.legend(loc="lower left")
    style.save(figure, FOLDER / "pfhub1b-energy.png")
    style.save(whole.plot("fields"), FOLDER / "pfhub1b.png")
