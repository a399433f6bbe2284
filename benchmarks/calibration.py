"""Coverage, bias and width of pooled 95% intervals in the simulation studies."""

import argparse
import sys
import warnings
import zlib

import numpy as np

import mi_copula as mic
from benchmarks.peers import IMPUTERS
from benchmarks.report import for_minutes, print_header, print_row, replicates
from benchmarks.studies import CORE, FURTHER

STUDIES = CORE | FURTHER


def run_one(name, seed, replicate, options):
    """One replicate's results, and whether it raised a warning."""
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), replicate])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mic.ImputationWarning)
        results = STUDIES[name].replicate(rng, workers=1, **options)
    return results, any("converge" in str(warning.message) for warning in caught)


def summarise(study, results):
    """Coverage, bias, its standard error and median width, by quantity."""
    summary = {}
    for quantity, (truth, unit, _) in study.truth().items():
        estimate, low, high = np.array([result[quantity] for result in results]).T
        summary[quantity] = {
            "coverage": np.mean((low <= truth) & (truth <= high)),
            "bias": (estimate.mean() - truth) / unit,
            "error": estimate.std(ddof=1) / np.sqrt(len(results)) / unit,
            "width": np.median(high - low) / unit,
        }
    return summary


def shortfalls(study, summary):
    """The targets that were missed."""
    missed = []
    for quantity, figures in summary.items():
        if not 0.93 <= figures["coverage"] <= study.most_coverage:
            missed.append(f"{quantity} coverage")
        if not abs(figures["bias"]) <= study.truth()[quantity][2]:
            missed.append(f"{quantity} bias")
    if study.widest and summary["mean"]["width"] > study.widest:
        missed.append("width")
    return missed


def main():
    """Print the table, and fail if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help="'further', or names; default: the core seven")
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, help="run each study on one core for this long")
    parser.add_argument("--imputer", choices=IMPUTERS, default="mi_copula")
    parser.add_argument("--margins")
    parser.add_argument("--method")
    arguments = parser.parse_args()
    names = list(FURTHER) if arguments.studies == ["further"] else arguments.studies or list(CORE)
    options = {key: value for key in ("margins", "method") if (value := getattr(arguments, key))}
    options["impute"] = IMPUTERS[arguments.imputer]

    print_header("study", "coverage", "bias", "median width", "unconverged", "targets missed")
    failed = False
    for name in names:
        tasks = [(name, arguments.seed, k, options) for k in range(arguments.replicates)]
        minutes = arguments.minutes
        done = for_minutes(run_one, tasks, minutes) if minutes else replicates(run_one, tasks)
        results, unconverged = zip(*done, strict=True)
        summary = summarise(STUDIES[name], results)
        missed, figures = shortfalls(STUDIES[name], summary), list(summary.values())
        failed |= bool(missed)
        print_row(
            name,
            " / ".join(f"{each['coverage']:.3f}" for each in figures),
            " / ".join(f"{each['bias']:+.3f}" for each in figures),
            f"{figures[0]['width']:.2f}",
            sum(unconverged),
            ", ".join(missed) or "none",
        )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
