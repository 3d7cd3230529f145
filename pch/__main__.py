"""The `pch` command."""

import os
import signal
import sys

from pch.platform import signals


def main() -> None:
    if sys.argv[1:2] in (["run"], ["converge"], ["paper"]):
        signals.listen()  # first of all: SLURM's warning may come while the imports run
    for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(threads, "1")  # ranks are the only parallelism

    from pch.cli.app import execute

    status = execute(sys.argv[1:])
    # Python gives up its handlers before MPI ends, and a late warning would then kill this rank.
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    sys.exit(status)


if __name__ == "__main__":
    main()
