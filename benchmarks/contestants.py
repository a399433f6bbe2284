"""One program's time and peak memory on one table, each in a process of its own."""

import importlib.util
import json
import resource
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np


def ours(values, m, seed, copula="auto"):
    """mi_copula, which must converge."""
    import mi_copula as mic

    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*converge")
        return mic.impute(values, m, seed=seed, copula=copula)


def pystatistics(values, m, seed, method):
    """Its chained equations."""
    from pystatistics.mice import mice

    return mice(values, n_imputations=m, method=method, seed=seed).completed_datasets()


def scikit_learn(values, m, seed):
    """IterativeImputer with posterior draws."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    imputers = (
        IterativeImputer(sample_posterior=True, random_state=seed * m + i) for i in range(m)
    )
    return [imputer.fit_transform(values) for imputer in imputers]


def gcimpute(values, m, seed):
    """Its Gaussian copula."""
    from gcimpute.gaussian_copula import GaussianCopula

    model = GaussianCopula(random_state=seed)
    model.fit_transform(values)
    return model.sample_imputation(values, num=m)


# By name: the package that it needs, and a function or an R call on x and m.
CONTESTANTS = {
    "mi_copula": ("mi_copula", ours),
    "mi_copula, gaussian": ("mi_copula", lambda *given: ours(*given, "gaussian")),
    "pystatistics, norm": ("pystatistics", lambda *given: pystatistics(*given, "norm")),
    "pystatistics, pmm": ("pystatistics", lambda *given: pystatistics(*given, "pmm")),
    "gcimpute": ("gcimpute", gcimpute),
    "scikit-learn": ("sklearn", scikit_learn),
    "Amelia": ("Amelia", "amelia(x, m = m, p2s = 0)"),
    "mice, pmm": ("mice", "mice(x, m = m, printFlag = FALSE)"),
}
_R_PROGRAM = r"""
given <- commandArgs(TRUE)
if (!suppressMessages(require(given[1], character.only = TRUE))) quit(status = 3)
values <- readBin(given[2], "double", file.size(given[2]) / 8)
x <- as.data.frame(matrix(values, as.integer(given[3])))
x[is.na(x)] <- NA
m <- as.integer(given[4])
seconds <- system.time(%s)[["elapsed"]]
peak <- gsub("[^0-9]", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))
cat(sprintf("\n[%%f, %%f]", seconds, as.numeric(peak) / 1000))
"""
_ABSENT = 3


def measure(name, path, rows, m, limit):
    """Seconds and megabytes, or the reason why there are none. `path` holds doubles by column."""
    package, call = CONTESTANTS[name]
    given = [str(each) for each in (path, rows, m)]
    command = [sys.executable, "-m", "benchmarks.contestants", name, *given]
    if isinstance(call, str):
        command = ["Rscript", "-e", _R_PROGRAM % call, package, *given]
    if not (
        shutil.which("Rscript") if isinstance(call, str) else importlib.util.find_spec(package)
    ):
        return "not installed"
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit, check=False)
    except subprocess.TimeoutExpired:
        return f"over {limit:g} s"
    if done.returncode:
        return "not installed" if done.returncode == _ABSENT else "failed"
    return tuple(json.loads(done.stdout.splitlines()[-1]))


def _run(name, path, rows, m):
    """Warm up, then take the median over five seeds, or as many as start within 30 s."""
    values, call, times = np.fromfile(path).reshape(-1, int(rows)).T, CONTESTANTS[name][1], []
    call(values[:500, :8], 2, 0)
    if name.startswith("mi_copula"):
        # The whole table may need steps that have never been compiled.
        call(values[:3000], 2, 0)
    while len(times) < 5 and sum(times) < 30:
        start = time.perf_counter()
        call(values, int(m), len(times))
        times.append(time.perf_counter() - start)
    print(json.dumps([np.median(times), peak_megabytes()]))


def peak_megabytes():
    """Linux's own figure where there is one, since getrusage there counts the parent's too."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1000
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    _run(*sys.argv[1:])
