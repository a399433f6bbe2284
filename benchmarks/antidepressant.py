"""Reference-based imputation of the antidepressant trial, beside the published results.

The data are `antidepressant_data` of the R package rbmi, saved as CSV. The published values are
those of SAS with 10,000 imputations, from rbmi's repository.
"""

import argparse
import sys
import time

import mi_copula as mic
from benchmarks.report import print_header, print_row

PUBLISHED = {
    "MAR": (-2.795, 1.114),
    "J2R": (-2.124, 1.128),
    "CR": (-2.366, 1.107),
    "CIR": (-2.446, 1.107),
}
# Conditional means from nlme::gls, with the jackknife.
JACKKNIFED = {
    "MAR": (-2.8018, 1.1067),
    "J2R": (-2.1256, 0.8581),
    "CR": (-2.3707, 0.9811),
    "CIR": (-2.4492, 1.0008),
}
LAYOUT = {
    "id": "PATIENT",
    "time": "VISIT",
    "outcome": "CHANGE",
    "group": "THERAPY",
    "covariates": "BASVAL",
}


def analyse(data, m, seed):
    """The difference at the last visit under each strategy, from one fit."""
    model = mic.fit(data, margins="normal", structure="unstructured", seed=seed, **LAYOUT)
    stacks = (model.impute(m=m, seed=seed, strategy=s, reference="PLACEBO") for s in PUBLISHED)
    return [mic.treatment_effects(stack, visits=7).to_frame().iloc[0] for stack in stacks]


def conditional_means(data):
    """Print the table, and say whether a target was missed."""
    model, failed = mic.fit(data, seed=0, **LAYOUT), False
    print_header("strategy", "difference", "in R", "jackknife SE", "in R", "seconds")
    for strategy, (difference, error) in JACKKNIFED.items():
        start = time.perf_counter()
        result = mic.conditional_mean_effects(model, strategy=strategy, reference="PLACEBO")
        seconds, row = time.perf_counter() - start, result.to_frame().loc[7].iloc[0]
        failed |= max(abs(row.estimate - difference), abs(row.std_error - error)) > 0.001
        failed |= seconds > 2
        cells = f"{row.estimate:.4f}", difference, f"{row.std_error:.4f}", error
        print_row(strategy, *cells, f"{seconds:.2f}")
    return failed


def main():
    """Print the table, and fail if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    data = mic.read(arguments.file)
    analyse(data, 2, 0)
    start = time.perf_counter()
    rows = analyse(data, 1000, arguments.seed)
    seconds = time.perf_counter() - start
    print_header("strategy", "difference", "published", "SE", "published")
    failed = seconds > 10
    for (strategy, (difference, error)), row in zip(PUBLISHED.items(), rows, strict=True):
        failed |= abs(row.estimate - difference) > 0.05 or abs(row.std_error - error) > 0.03
        print_row(strategy, f"{row.estimate:.3f}", difference, f"{row.std_error:.3f}", error)
    print(f"{seconds:.1f} s for the fit, 4 × 1,000 imputations and their analyses")
    return int(conditional_means(data) or failed)


if __name__ == "__main__":
    sys.exit(main())
