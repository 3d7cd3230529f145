"""The campaign: `./with-env python -m tests.campaign [SEED or FIRST-LAST]... [--shrink]`

It prints each fault, and then the counts. `--shrink` writes each faulty problem, with as few
settings as keep the fault, to results/campaign as a run file. The seeds from 10000 on have several
fields, or a field that is not conserved, or a wall's own value. From 20000 on, F also changes
slowly, and from 30000 on a front drifts while it is reshaped. 608 and 10045
take too long, and are left out.
"""

import argparse
import collections
import concurrent.futures
import multiprocessing
import os
import sys

from tests.campaign.worker import attempt, prepare

SEEDS = ["0-607", "609-1999", "10000-10044", "10046-10266", "20000-20039", "30000-30059"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", default=SEEDS)
    parser.add_argument("--shrink", action="store_true")
    parser.add_argument("--verbose", action="store_true", help="print every outcome")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    ends = ([int(end) for end in text.split("-")] for text in options.seeds)
    seeds = [seed for some in ends for seed in range(some[0], some[-1] + 1)]
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    counts, context = collections.Counter(), multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(options.workers, context, prepare) as pool:
        jobs = [pool.submit(attempt, seed, options.shrink) for seed in seeds]
        for job in concurrent.futures.as_completed(jobs):
            seed, outcome, said, seconds = job.result()
            counts[outcome] += 1
            if options.verbose or outcome == "FAULT":
                print(f"{seed} {outcome} ({seconds:.1f} s) {said}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.most_common()))
    return bool(counts["FAULT"])


if __name__ == "__main__":
    sys.exit(main())
