"""The benchmarks: `PCH_EXTRAS=peers ./with-env python -m tests.benchmarks [NAME]...`

Run them on an idle machine. Tables and pictures go to results/benchmarks.
"""

import importlib
import os
import sys

NAMES = ("steps", "precision", "scaling", "ensembles", "kills", "plane", "pfhub")


def main(names):
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()}. There are {', '.join(NAMES)}.")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    from tests.benchmarks import harness

    for name in names or NAMES:
        harness.begin(name)
        importlib.import_module(f"tests.benchmarks.{name}").run()


if __name__ == "__main__":
    main(sys.argv[1:])
