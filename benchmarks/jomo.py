"""R's jomo, with its own defaults for the length of its chain."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

_PROGRAM = """
suppressMessages(library(jomo))
given <- commandArgs(TRUE)
data <- read.csv(given[1]); m <- as.integer(given[2]); cluster <- given[4]; formula <- given[5]
set.seed(as.integer(given[3]))
others <- setdiff(names(data), cluster)
is_upper <- sapply(others, function(k)
  all(tapply(data[[k]], data[[cluster]], function(v) length(unique(na.omit(v))) < 2)))
lacks <- sapply(data[others], anyNA)
for (k in others[lacks]) if (all(data[[k]] %in% c(0, 1, NA))) data[[k]] <- factor(data[[k]])
part <- function(chosen) cbind(one = rep(1, nrow(data)), data[others[chosen]])
seconds <- system.time(capture.output(done <- if (nzchar(formula)) {
  jomo.lmer(as.formula(formula), data, level = ifelse(names(data) %in% others[is_upper], 2, 1),
            nimp = m, output = 0)
} else if (any(is_upper & lacks)) {
  jomo(Y = data[others[!is_upper]], Y2 = data[others[is_upper & lacks]],
       X2 = part(is_upper & !lacks), clus = data[cluster], nimp = m, output = 0)
} else {
  jomo(Y = data[others[lacks]], X = part(!lacks), clus = data[cluster], nimp = m, output = 0)
}), gcFirst = FALSE)[["elapsed"]]
write.csv(done[done$Imputation > 0, others[lacks], drop = FALSE], given[1], row.names = FALSE)
cat(seconds)
"""


def timed_jomo(data, m, seed, options):
    """The completed tables, and the seconds within R. `options` are those of `mi_copula.impute`."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "table.csv", index=False, na_rep="NA")
        given = path, m, np.random.default_rng(seed).integers(2**31), options["cluster"]
        command = ["Rscript", "-e", "eval(parse(text = Sys.getenv('PROGRAM')))", *map(str, given)]
        seconds = subprocess.run(
            [*command, options.get("analysis", "")],
            env=os.environ | {"PROGRAM": _PROGRAM},
            capture_output=True,
            text=True,
            check=True,
        ).stdout
        filled = pd.read_csv(path)
    parts = (filled[start : start + len(data)] for start in range(0, len(filled), len(data)))
    return [data.assign(**part.set_axis(data.index)) for part in parts], float(seconds)
