"""The `pch` command."""

import os
import sys

from pch import signals


def main() -> None:
    if sys.argv[1:2] in (["run"], ["converge"], ["paper"]):
        signals.listen()  # first of all: SLURM's warning may come while the imports run
    for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(threads, "1")  # ranks are the only parallelism

    from pch.cli.app import execute

    sys.exit(execute(sys.argv[1:]))


if __name__ == "__main__":
    main()
