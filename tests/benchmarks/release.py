"""This checkout against the released commit, in 2-D and 3-D. Each slow run is made once."""

import functools

from tests.benchmarks import accuracy
from tests.benchmarks.accuracy import ALL, EARLY, problem
from tests.benchmarks.harness import note, report, sized
from tests.benchmarks.versions import RELEASE, version
from tests.support import config

TARGETS = {"fused": 15, "snes": 6}


def warm(run, settings):
    run(settings | {"time": settings["time"] | {"end": 1e-3}})
    return functools.partial(run, settings)


def effort(summary):
    fallbacks = f", {summary['fallbacks']} fallbacks" if summary.get("fallbacks") else ""
    return f"{summary['steps']} steps and {summary['rejected']} rejected{fallbacks}"


def pfhub(old, new, times, tolerance):
    """Returns the tolerance at which the new code's error is the old one's."""
    before, _, u, summary = warm(old, problem(times, engine="snes"))()
    wanted, case = accuracy.error(u[1:], times), f"PFHub 1b to t = {times[-1]:,}"
    note(f"{case}, {RELEASE}: {before:.1f} s, {effort(summary)}, error {wanted:.2g}")
    for engine, target in TARGETS.items():

        def run(tolerance, engine=engine):
            return new(problem(times, tolerance, engine))

        warm(new, problem(times, engine=engine))
        # The long run only ever tightens the tolerance that the short one found.
        search = {} if times == EARLY else {"tries": 3 if engine == "fused" else 1, "enough": 0}
        tolerance, error, after, summary = accuracy.loosest(run, times, wanted, tolerance, **search)
        if times == EARLY:
            after = min(after, run(tolerance)[0])
        note(
            f"{engine}: {after:.2f} s at tolerance {tolerance:.2g}, {effort(summary)}, "
            f"error {error:.2g}"
        )
        report(f"{case}, {engine}'s error over the old", error / wanted, at_most=1.05)
        report(f"{case}, {engine}", before / after, at_least=target)
    return tolerance


def members(example, engine):
    settings = config(
        example, solver={"engine": engine, "order": None}, time=sized({}, {"end": 0.05})
    )
    kinds = settings.pop("sweep", {}).get("boundary.kind") or [settings["boundary"]["kind"]]
    return [settings | {"boundary": settings["boundary"] | {"kind": kind}} for kind in kinds]


def run_file(old, new, example):
    """As it stands, so at the same tolerance. A sweep's members run one after another."""
    before = after = 0.0
    for theirs, ours in zip(members(example, "snes"), members(example, "fused"), strict=True):
        (slow, *_, was), (fast, *_, now) = warm(old, theirs)(), warm(new, ours)()
        before, after = before + slow, after + fast
        note(
            f"{example}, {ours['boundary']['kind']}: {RELEASE} {slow:.1f} s, {effort(was)}, energy "
            f"{was['energy']:.6g}; fused {fast:.2f} s, {effort(now)}, energy {now['energy']:.6g}"
        )
    report(f"{example}, fused", before / after, at_least=10)


def run():
    with version(RELEASE) as old, version() as new:
        pfhub(old, new, ALL, pfhub(old, new, EARLY, accuracy.USUAL))
        for example in ("slab", "box3d", "droplet"):
            run_file(old, new, example)
