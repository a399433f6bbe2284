"""Other imputers, called as `mi_copula.impute` is, on tables of numbers."""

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
  done <- suppressWarnings(mice(read.csv(given[1]), m = as.integer(given[2]), method = given[3],
                                seed = as.integer(given[4]), printFlag = FALSE))
  write.csv(do.call(rbind, complete(done, "all")), given[1], row.names = FALSE)
  cat("done\\n")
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


def _stack(values, data, m):
    """From the completed tables, one below the other."""
    keys = {".imp": np.repeat(np.arange(1, m + 1), len(data)), ".id": np.tile(range(len(data)), m)}
    return mic.from_long(pd.DataFrame(values, columns=data.columns.astype(object)).assign(**keys))


def mice(data, m, seed, method, **_):
    """R's mice with one method for every column, and otherwise its defaults."""
    seed, session = np.random.default_rng(seed).integers(2**31), _r_session()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        data.set_axis([f"x{k}" for k in range(data.shape[1])], axis=1).to_csv(path, index=False)
        session.stdin.write(f"{path}\t{m}\t{method}\t{seed}\n")
        if session.stdout.readline() != "done\n":
            raise RuntimeError("mice failed. It needs R, with the package mice.")
        return _stack(pd.read_csv(path).to_numpy(float), data, m)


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
    "mice-norm": functools.partial(mice, method="norm"),
    "scikit-learn": scikit_learn,
}
