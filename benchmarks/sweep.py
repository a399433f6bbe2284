"""The time of one sweep of the sampler, beside the least that the memory's bandwidth allows."""

import timeit

import numpy as np

import mi_copula as mic
from benchmarks import workloads
from benchmarks.report import print_header, print_row
from mi_copula._base.parallel import Workers
from mi_copula._inference.gibbs.chain import Chain
from mi_copula._inference.problem import Problem

SWEEPS, MEGABYTES = 10, 256
# A cell's latent is read and written, and its row and its position are read, at four bytes each.
LEAST_BYTES = 16


def least_time(task, items):
    """For the `task` on each of the `items`, in a thread each."""
    return min(timeit.repeat(lambda: Workers(len(items)).map(task, items), number=1, repeat=7))


def bandwidth(threads):
    """Bytes a second that are read from arrays too large for any cache."""
    arrays = [np.ones(MEGABYTES * 2**18, np.float32) for _ in range(threads)]
    return sum(each.nbytes for each in arrays) / least_time(np.max, arrays)


def sweep_time(problem, threads):
    """Seconds for a sweep, when so many chains run side by side."""
    chains = [Chain(problem, np.random.default_rng(k)) for k in range(threads)]
    for chain in chains:
        chain.sample(problem, 2, 10, adapt=True)
    return least_time(lambda chain: chain.sample(problem, SWEEPS, 1), chains) / SWEEPS / threads


def main():
    """Print the table."""
    posterior = mic.fit(workloads.large(), seed=0)._fitted.posterior
    problem = Problem.build(posterior.specification, posterior.numbers)
    print_header("threads", "bandwidth, GB/s", "a sweep, ms", "ns a cell", "sweep / the least")
    for threads in 1, 2:
        speed, seconds, cells = (
            bandwidth(threads),
            sweep_time(problem, threads),
            problem.cells.lower.size,
        )
        figures = (
            speed / 1e9,
            1e3 * seconds,
            1e9 * seconds / cells,
            seconds * speed / (LEAST_BYTES * cells),
        )
        print_row(threads, *(f"{each:.1f}" for each in figures))


if __name__ == "__main__":
    main()
