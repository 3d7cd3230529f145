"""Peak memory of a whole run with an output folder, its checkpoints and their join included."""

from tests.benchmarks.harness import in_new_process, note, report, sized
from tests.benchmarks.marching import large_box

# The engine, the dimension, the cells along an axis, whether steps adapt, and the target in kB
CASES = (
    ("fused", 2, sized(2048, 256), False, 0.5),
    ("fused", 2, sized(1024, 256), True, 0.5),
    ("fused", 3, sized(256, 40), False, 0.5),
    ("snes", 2, sized(1024, 256), False, 2),
)
SMALL = 16


def problem(engine, dimension, cells, adapts):
    """Long steps, since the Krylov basis takes memory only as far as it is used."""
    settings = large_box(cells, dimension, steps=3, step=2.0, engine=engine)
    if adapts:
        settings["time"] = {"end": 20.0, "tolerance": 1e-3}
    return settings


def run():
    for engine, dimension, cells, adapts, target in CASES:
        few, many = (problem(engine, dimension, count, adapts) for count in (SMALL, cells))
        _, small, large = map(in_new_process, (few, few, many))  # the first may compile
        case = f"{engine}, {cells}{'²³'[dimension - 2]}, {'adaptive' if adapts else 'fixed'} steps"
        note(
            f"{case}: peak {large['bytes'] / 1e6:.0f} MB, and {small['bytes'] / 1e6:.0f} MB at "
            f"{SMALL} cells a side; {large['steps']} steps and {large['fallbacks']} fallbacks in "
            f"{large['wall_seconds']:.0f} s, mass drift {large['mass_drift']:.1e}"
        )
        nodes = (cells + 1) ** dimension - (SMALL + 1) ** dimension
        added = (large["bytes"] - small["bytes"]) / nodes
        report(f"{case}: kB for each further node", added / 1e3, at_most=target)
