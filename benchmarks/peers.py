"""Other imputers, called as `mi_copula.impute` is. Only mice takes more than numbers."""

import functools
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import mi_copula as mic

_MICE = """
suppressMessages(library(mice))
orders <- file("stdin", "r")
while (length(order <- readLines(orders, 1))) {
  given <- strsplit(order, "\\t")[[1]]
  data <- read.csv(given[1])
  is_factor <- startsWith(names(data), "f")
  data[is_factor] <- lapply(data[is_factor], factor)
  setTimeLimit(elapsed = as.numeric(given[5]), transient = TRUE)
  seconds <- system.time(
    done <- try(suppressWarnings(mice(data, m = as.integer(given[2]), method = given[3],
                                      seed = as.integer(given[4]), printFlag = FALSE)), TRUE),
    gcFirst = FALSE)[["elapsed"]]
  setTimeLimit()
  if (is.mids(done)) write.csv(do.call(rbind, complete(done, "all")), given[1], row.names = FALSE)
  cat(if (is.mids(done)) "done" else "stopped", seconds, "\\n")
  flush(stdout())
}
"""


@functools.cache
def _r_session():
    """One for each process, since R takes longer to load mice than to run it."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    return subprocess.Popen(
        ["Rscript", "-e", "eval(parse(text = Sys.getenv('PROGRAM')))"],
        env=os.environ | {"PROGRAM": _MICE},
        **pipes,
    )


def _stack(values, data, m, levels=None):
    """From the completed tables, one below the other. Columns with `levels` come as codes."""
    keys = {".imp": np.repeat(np.arange(1, m + 1), len(data)), ".id": np.tile(range(len(data)), m)}
    table = pd.DataFrame(values, columns=data.columns.astype(object))
    for label, names in (levels or {}).items():
        table[label] = names[table[label].to_numpy(int)]
    return mic.from_long(table.assign(**keys))


def run_mice(data, m, seed, method, limit=np.inf):
    """The completed values, the seconds that mice took within R, and the levels behind codes.

    Columns of labels go as factors. The values are None if mice fails, or stops at the `limit`.
    """
    seed, session = np.random.default_rng(seed).integers(2**31), _r_session()
    coded, levels = data.copy(), {}
    for label in data.select_dtypes(exclude="number"):
        codes, levels[label] = pd.factorize(data[label], sort=True)
        coded[label] = np.where(codes < 0, np.nan, codes)
    names = [f"{'f' if label in levels else 'x'}{k}" for k, label in enumerate(data)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        coded.set_axis(names, axis=1).to_csv(path, index=False)
        session.stdin.write(f"{path}\t{m}\t{method}\t{seed}\t{limit}\n")
        word, _, seconds = session.stdout.readline().partition(" ")
        if word not in ("done", "stopped"):
            raise RuntimeError("mice did not run. It needs R, with the package mice.")
        values = pd.read_csv(path).to_numpy(float) if word == "done" else None
    return values, float(seconds), levels


def timed_mice(data, m, seed, method):
    """The stack, and the seconds that mice took."""
    values, seconds, levels = run_mice(data, m, seed, method)
    if values is None:
        raise RuntimeError("mice failed on this table.")
    return _stack(values, data, m, levels), seconds


def mice(data, m, seed, method, **_):
    """R's mice with one method for every column, and otherwise its defaults."""
    return timed_mice(data, m, seed, method)[0]


def scikit_learn(data, m, seed, **_):
    """IterativeImputer with posterior draws."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    seeds = np.random.default_rng(seed).integers(2**31, size=m)
    imputers = (IterativeImputer(sample_posterior=True, random_state=each) for each in seeds)
    return _stack(np.vstack([each.fit_transform(data.to_numpy()) for each in imputers]), data, m)


IMPUTERS = {
    "mi_copula": mic.impute,
    "mice-pmm": functools.partial(mice, method="pmm"),
    "mice-cart": functools.partial(mice, method="cart"),
    "mice-norm": functools.partial(mice, method="norm"),
    "scikit-learn": scikit_learn,
}
