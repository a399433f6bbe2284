"""Accuracy and time beside mice's pmm and cart, on tables with 20% of their cells hidden."""

import argparse
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import mi_copula as mic
from benchmarks.peers import timed_mice
from benchmarks.report import print_header, print_row
from benchmarks.tables_with_gaps import load

M, ROWS, HIDDEN = 10, 1000, 0.2
WITHIN, ON_AVERAGE, TIMES_FASTER = 1.03, 0.93, 5.0
# By table, the columns that are left out.
LISTED = {
    "modeldata/concrete": [],
    "MASS/Boston": [],
    "ISLR/Auto": ["name"],
    "palmerpenguins/penguins": [],
    "datasets/quakes": [],
    "AER/CPS1985": [],
}
# These played no part in any choice of the model.
FURTHER = {
    "ggplot2/diamonds": [],
    "Ecdat/Computers": [],
    "ISLR/Carseats": [],
    "AER/HousePrices": [],
    "carData/Salaries": [],
    "DAAG/ais": ["sport"],
}


def whole_table(name, left_out):
    """At most 1,000 random rows without a gap."""
    table = load(name).drop(columns=left_out).dropna()
    return table.sample(min(len(table), ROWS), random_state=0).reset_index(drop=True)


def crps(whole, holed, completed):
    """The fair CRPS of the hidden cells. Numbers count in sds, and two labels are 0 or 1 apart."""
    cells, m = [], len(completed)
    for label, column in whole.items():
        gaps = holed[label].isna().to_numpy()
        values = np.array([each[label].to_numpy()[gaps] for each in (whole, *completed)])
        if pd.api.types.is_numeric_dtype(column):
            values = values.astype(float) / column.std()
            apart = np.abs(values[:, None] - values)
        else:
            apart = values[:, None] != values
        cells.append(apart[0, 1:].mean(axis=0) - apart[1:, 1:].sum(axis=(0, 1)) / (2 * m * (m - 1)))
    return np.concatenate(cells).mean()


def energy(whole, completed):
    """The energy statistic between the whole table and a completed one, with rows as points."""
    numbers, labels = whole.select_dtypes("number"), whole.select_dtypes(exclude="number")

    def points(table):
        parts = [(table[numbers.columns].astype(float) - numbers.mean()) / numbers.std()]
        parts += [table[k].to_numpy()[:, None] == np.asarray(labels[k].unique()) for k in labels]
        return np.hstack(parts).astype(float)

    truth = points(whole)
    within = cdist(truth, truth).mean()
    apart = [
        2 * cdist(truth, x).mean() - within - cdist(x, x).mean() for x in map(points, completed[:5])
    ]
    return len(truth) / 2 * np.mean(apart)


def own(holed, seed):
    """The stack and its seconds, after a run that compiles what the table needs."""
    mic.impute(holed, m=2, seed=seed)
    start = time.perf_counter()
    return mic.impute(holed, m=M, seed=seed), time.perf_counter() - start


def scores(whole, seed):
    """CRPS, energy and seconds, for mi_copula, pmm and cart."""
    holed = whole.mask(np.random.default_rng(seed).random(whole.shape) < HIDDEN)
    for stack, seconds in (
        own(holed, seed),
        *(timed_mice(holed, M, seed, k) for k in ("pmm", "cart")),
    ):
        completed = [mic.complete(stack, i) for i in range(M)]
        yield crps(whole, holed, completed), energy(whole, completed), seconds


def main():
    """Print the table, and fail if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--further", action="store_true", help="six other tables")
    parser.add_argument("--masks", type=int, default=2)
    options, ratios, gains = parser.parse_args(), [], []
    warnings.simplefilter("ignore", mic.ImputationWarning)
    figures = (f"{k}: ours, pmm, cart" for k in ("CRPS", "energy", "seconds"))
    print_header("table", *figures, "CRPS / the better peer's", "times faster than cart")
    for name, left_out in (FURTHER if options.further else LISTED).items():
        whole = whole_table(name, left_out)
        found = np.mean([list(scores(whole, seed)) for seed in range(options.masks)], axis=0).T
        ratios.append(found[0, 0] / found[0, 1:].min())
        gains.append(found[2, 2] / found[2, 0])
        cells = (
            ", ".join(f"{x:.{k}f}" for x in row) for row, k in zip(found, (3, 2, 1), strict=True)
        )
        print_row(name, *cells, f"{ratios[-1]:.2f}", f"{gains[-1]:.1f}")
    print_row("mean", "", "", "", f"{np.mean(ratios):.2f}", "")
    return int(max(ratios) > WITHIN or np.mean(ratios) > ON_AVERAGE or min(gains) < TIMES_FASTER)


if __name__ == "__main__":
    sys.exit(main())
