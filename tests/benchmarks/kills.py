"""100 KILLs at random instants. Every job must end bit-identical to a clean one."""

import itertools
import random
import tempfile
from pathlib import Path

import pch
from tests import kills, support
from tests.benchmarks.harness import ENGINES, note, report


def run():
    chance, total, half_written, jobs = random.Random(0), 0, 0, 0
    for engine, adaptive, sweep in itertools.cycle(
        itertools.product(ENGINES, (False, True), (False, True))
    ):
        settings = kills.victim(sweep=sweep, engine=engine, adaptive=adaptive)
        with tempfile.TemporaryDirectory() as scratch:
            clean, folder = Path(scratch, "clean"), Path(scratch, "killed")
            pch.run(settings, clean)
            file = support.write(Path(scratch, "run.toml"), settings)
            ranks = [2, 2, 1] if sweep else [1]
            hits, torn = kills.killed_until_done(
                file, folder, chance, ranks=ranks, kills=13, longest=0.25
            )
            support.assert_identical(folder, clean)
        total, half_written, jobs = total + hits, half_written + torn, jobs + 1
        if total >= 100 and jobs >= 8:
            break
    note(f"{jobs} jobs, half of them sweeps; after {half_written} kills a file lay half written")
    report("kills survived bit-identically", total, at_least=100)
