"""`python -m tests.compile` fills the kernels' cache, so that no two tests compile the same."""

import multiprocessing

from tests.support import adaptive, box, config

FUSED = {"engine": "fused"}


def lines():
    import pch

    for given in (config(), config(time=adaptive()), config(solver=FUSED)):
        pch.run(given)
    pch.run(config(potential={"theta": 0.5, "theta_c": 1}))
    pch.steady(config(initial={"u": "0"}))


def boxes():
    import pch

    for solver in ({}, FUSED):
        pch.run(box("gms", time=adaptive(1e-3), solver=solver))


if __name__ == "__main__":
    jobs = [multiprocessing.get_context("spawn").Process(target=work) for work in (lines, boxes)]
    for job in jobs:
        job.start()
    for job in jobs:
        job.join()
    raise SystemExit(any(job.exitcode for job in jobs))
