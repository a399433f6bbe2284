"""A simulated Parquet dataset, imputed to Zarr and pooled by workers with 1 GB each."""

import argparse
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster, as_completed, futures_of

import mi_copula as mic
from benchmarks import workloads
from benchmarks.contestants import peak_megabytes

PARTITION = 100_000


def regression(frame):
    """x2 on x0. Both are standard normal, two steps apart, so the slope is 0.7² = 0.49."""
    (xx, xy), (_, yy) = np.cov(frame["x0"], frame["x2"])
    slope = xy / xx
    return {"slope": slope}, [(yy / xx - slope**2) / (len(frame) - 2)]


def long_trial(subjects, seed):
    """Four visits, with dropout. The drug lowers the last by 0.4."""
    wide = mic.datasets.simulate(subjects, 4, seed=seed).data.set_axis(range(1, 5), axis=1)
    wide.index = pd.RangeIndex(seed * subjects, (seed + 1) * subjects, name="id")
    long = wide.melt(var_name="visit", value_name="y", ignore_index=False).dropna().sort_index()
    long = long.reset_index().astype({"visit": int}).assign(arm=lambda rows: rows["id"] % 2)
    return long.assign(y=long["y"] - 0.1 * long["arm"] * long["visit"])


def wide_run(client, data, store, arguments):
    """Each stage's name, as it ends."""
    for k in range(arguments.rows // PARTITION):
        workloads.large(PARTITION, seed=k).to_parquet(data / f"{k:04d}.parquet")
    yield "simulate"
    model = mic.fit(data, seed=1)
    yield "fit"
    mic.save(model.impute(data, m=arguments.m, seed=1), store)
    yield "impute to Zarr"
    print(mic.pool(mic.load(store)[["x0", "x2"]], regression, workers=client))
    yield "pool"


def long_run(client, data, store, arguments):
    """The same for a trial with events, which is then imputed again while a worker is killed."""
    size = PARTITION // 4
    for k in range(arguments.subjects // size):
        long_trial(size, k).to_parquet(data / f"{k:04d}.parquet")
    events = pd.DataFrame({"id": range(1, arguments.subjects, 50), "visit": 3})
    yield "simulate"
    model = mic.fit(data, id="id", time="visit", outcome="y", group="arm", seed=1)
    yield "fit"
    stack = model.impute(data, m=arguments.m, seed=1, strategy="J2R", reference=0, events=events)
    mic.save(stack, store)
    yield "impute to Zarr"
    print(mic.treatment_effects(saved := mic.load(store), visits=4))
    yield "treatment effects"
    again = client.persist(stack["y"].data)
    next(iter(as_completed(futures_of(again))))
    print(f"peaks before the loss: {list(client.run(peak_megabytes).values())} MB")
    os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)
    if not np.array_equal(again.compute(), saved["y"].values):
        raise AssertionError("The loss of a worker changed the result.")
    yield "impute again, with the same result after losing a worker"


def main():
    """Print each stage's time, and fail if a worker was lost unasked."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--subjects", type=int, help="a long trial in the place of the wide table")
    parser.add_argument("-m", type=int, default=5)
    arguments = parser.parse_args()
    limits = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(host="127.0.0.1", dashboard_address=None, **limits) as cluster,
        Client(cluster) as client,
    ):
        data, store = Path(folder, "data"), Path(folder, "stack.zarr")
        data.mkdir()
        workers, start = set(client.nthreads()), time.perf_counter()
        for stage in (long_run if arguments.subjects else wide_run)(client, data, store, arguments):
            print(f"{stage}: {time.perf_counter() - start:.0f} s")
            start = time.perf_counter()
        peaks = client.run(peak_megabytes)
        print(f"stack: {mic.load(store).nbytes / 1e9:.1f} GB; client: {peak_megabytes():.0f} MB")
        print(f"workers' peaks: {', '.join(f'{peak:.0f} MB' for peak in peaks.values())}")
        return int(len(workers - set(peaks)) > bool(arguments.subjects))


if __name__ == "__main__":
    sys.exit(main())
