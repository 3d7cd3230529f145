"""PFHub 1b against ETDRK4 on the same discrete system, at its best step and splitting."""

import functools
import math

import numpy as np

import pch
from tests.benchmarks import accuracy, etdrk4
from tests.benchmarks.accuracy import ALL, EARLY, problem, reference, rms
from tests.benchmarks.harness import in_turns, kept, note, report, timed
from tests.benchmarks.versions import here

ERROR = 2e-4
SPLITS = (0.0, 0.2, 0.4, 0.6, 0.8)
LONG_STEPS = (3, 5, 7, 10, 14, 20)  # to each 10 of time
OTHER_PATTERN = 0.04  # an RMS error of a tenth of the gap between the phases


def fields(times, steps, split):
    return np.array([*etdrk4.solve(problem(times), times, steps, split)])


@functools.cache
def early_error(steps, split):
    with np.errstate(all="ignore"):
        return np.nan_to_num(accuracy.error(fields(EARLY, steps, split), EARLY), nan=1.0)


def best_early():
    """The fewest steps that meet ERROR, and their splitting."""

    def estimate(split):
        coarse, fine = early_error(12, split), early_error(24, split)
        order = np.clip(math.log2(coarse / fine), 2, 4)
        return math.ceil(24 * (fine / ERROR) ** (1 / order))

    steps, split = min((estimate(split), split) for split in SPLITS)
    while early_error(steps, split) > ERROR:
        steps += 1
    while steps > 1 and early_error(steps - 1, split) <= ERROR:
        steps -= 1
    return steps, split


def best_late():
    """The fewest steps that keep the pattern, however large their error is otherwise."""
    for steps in LONG_STEPS:
        for split in sorted(SPLITS, key=functools.partial(early_error, steps))[:2]:
            pairs = zip(etdrk4.solve(problem(ALL), ALL, steps, split), reference(ALL), strict=True)
            with np.errstate(all="ignore"):
                if all(rms(u - exact) < OTHER_PATTERN for u, exact in pairs):
                    return steps, split
            note(f"ETDRK4 at Δt = {10 / steps:.3g} with {split} u moved goes into another pattern")
    raise AssertionError("no step of ETDRK4 keeps the pattern: add to LONG_STEPS")


def searched(search, times):
    steps, split = kept(search.__name__, [problem(times), SPLITS, LONG_STEPS, ERROR], search)
    return int(steps), float(split)


def early():
    steps, split = searched(best_early, EARLY)
    tolerance, error, _, summary = accuracy.loosest(
        lambda tolerance: here(problem(EARLY, tolerance)), EARLY, ERROR, 1e-4
    )
    works = {
        "pch": functools.partial(pch.run, problem(EARLY, tolerance)),
        "ETDRK4": functools.partial(fields, EARLY, steps, split),
    }
    ours, theirs = in_turns(works, 3).values()
    note(
        f"to t = 100: fused {ours:.2f} s in {summary['steps']} steps at tolerance {tolerance:.2g}, "
        f"error {error:.2g}; ETDRK4 {theirs:.2f} s at Δt = 10/{steps} with {split} u moved, "
        f"error {early_error(steps, split):.2g}"
    )
    report("fused's error", error, at_most=ERROR)
    report("fused's time over ETDRK4's to t = 100", ours / theirs, at_most=2)


def late():
    steps, split = searched(best_late, ALL)
    theirs, u = timed(functools.partial(fields, ALL, steps, split), 1)
    wanted = accuracy.error(u, ALL)
    # The run file's tolerance, or a tighter one if that is less accurate than ETDRK4
    tolerance, error, ours, summary = accuracy.loosest(
        lambda tolerance: here(problem(ALL, tolerance)), ALL, wanted, tries=3, enough=0
    )
    note(
        f"to t = {ALL[-1]:,}: fused {ours:.2f} s in {summary['steps']} steps at tolerance "
        f"{tolerance:.2g}, mean error {error:.2g}; ETDRK4 {theirs:.1f} s at Δt = 10/{steps} with "
        f"{split} u moved, mean error {wanted:.2g}"
    )
    report("fused's error over ETDRK4's", error / wanted, at_most=1)
    report(f"fused against ETDRK4 to t = {ALL[-1]:,}", theirs / ours, at_least=5)


def run():
    pch.run(problem((0.01,)))  # to compile
    early()
    late()
