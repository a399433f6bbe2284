"""Coverage and type I error of conditional means and of Rubin's rules, in simulated trials."""

import argparse
import sys
import warnings
import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import mi_copula as mic
from benchmarks.report import print_header, print_row, replicates

VISITS, STRATEGIES = ["y1", "y2", "y3", "y4"], ["MAR", "J2R", "CR", "CIR"]
SDS = np.linspace(1.0, 1.6, 4)
COVARIANCE = (0.3 + 0.7 * 0.6 ** np.abs(np.subtract.outer(range(4), range(4)))) * np.outer(SDS, SDS)
ROUTES = {"rubin": {"m": 30}, "jackknife": {}, "bootstrap": {"samples": 200}}


class Design(NamedTuple):
    """Two equal arms. With `clusters`, those are randomised, and have an sd of 0.4."""

    subjects: int
    effect: float
    clusters: int = 0


DESIGNS = {
    "effect": Design(200, -0.8),
    "null": Design(200, 0.0),
    "small": Design(40, 0.0),
    "clusters": Design(240, 0.0, 16),
}


def simulate(design, rng):
    """The whole table, and each subject's first missed visit. High values make them leave."""
    n, arm = design.subjects, np.arange(design.subjects) % 2
    base = rng.standard_normal(n)
    y = rng.multivariate_normal(np.zeros(4), COVARIANCE, n) + 0.5 * base[:, None]
    y += np.outer(arm, design.effect * np.arange(1, 5) / 4)
    table = pd.DataFrame({"arm": arm, "base": base})
    if design.clusters:
        table["cluster"] = np.arange(n) % design.clusters
        y += rng.normal(0, 0.4, (design.clusters, 1))[table["cluster"]]
    leaves = np.column_stack([rng.random((n, 3)) < expit(-2.2 + 0.7 * y[:, :3]), np.ones(n, bool)])
    table[VISITS] = y
    return table, 1 + leaves.argmax(axis=1)


def truths(design):
    """The difference at the last visit if dropouts really follow each strategy."""
    table, start = simulate(design._replace(subjects=2_000_000), np.random.default_rng(0))
    shares = np.bincount(start[table["arm"] == 1], minlength=5) / (len(table) / 2)
    gaps = design.effect * np.arange(1, 5) / 4
    kept = {
        "MAR": lambda t: gaps[3],
        "J2R": lambda t: 0.0,
        "CR": lambda t: COVARIANCE[3, :t] @ np.linalg.solve(COVARIANCE[:t, :t], gaps[:t]),
        "CIR": lambda t: gaps[t - 1],
    }
    return {k: shares[1:] @ [*map(f, (1, 2, 3)), gaps[3]] for k, f in kept.items()} | {
        "MMRM": gaps[3]
    }


def run_one(name, seed, replicate):
    """By route and analysis: the estimate, its standard error and its interval."""
    design, rng = DESIGNS[name], np.random.default_rng([seed, zlib.crc32(name.encode()), replicate])
    table, start = simulate(design, rng)
    table[VISITS] = table[VISITS].mask(np.arange(4) >= start[:, None])
    cluster = "cluster" if design.clusters else None
    model = mic.fit(table, repeated=VISITS, group="arm", cluster=cluster, seed=rng, workers=1)
    options = {"reference": 0, "covariates": "base", "deltas": [], "seed": rng}
    found = {
        route: mic.sensitivity(model, STRATEGIES, inference=route, **options | own).to_frame()
        for route, own in ROUTES.items()
        if not (cluster and route == "bootstrap")
    }
    return pd.concat(found, names=["route"])[["estimate", "std_error", "conf_low", "conf_high"]]


def main():
    """Print the table, and fail if a resampled interval misses too often."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments, failed = parser.parse_args(), False
    warnings.simplefilter("ignore", mic.ImputationWarning)
    print_header("design", "route", "analysis", "truth", "bias", "SE / sd", "coverage", "rejects 0")
    for name in arguments.designs:
        tasks = [(name, arguments.seed, k) for k in range(arguments.replicates)]
        results, truth = pd.concat(replicates(run_one, tasks)), truths(DESIGNS[name])
        for (route, analysis), rows in results.groupby(level=[0, 1], sort=False):
            if analysis not in truth or (analysis == "MMRM" and route != "rubin"):
                continue
            covers = np.mean(
                (rows.conf_low <= truth[analysis]) & (truth[analysis] <= rows.conf_high)
            )
            failed |= route != "rubin" and covers < 0.95 - 3 * np.sqrt(0.0475 / len(rows))
            print_row(
                name,
                route,
                analysis,
                f"{truth[analysis]:.3f}",
                f"{rows.estimate.mean() - truth[analysis]:+.3f}",
                f"{np.sqrt(np.mean(rows.std_error**2)) / rows.estimate.std():.2f}",
                f"{covers:.3f}",
                f"{np.mean(rows.conf_low * rows.conf_high > 0):.3f}",
            )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
