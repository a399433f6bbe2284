"""Coverage, variance components and speed for rows in clusters, beside R's jomo."""

import argparse
import sys
import time
import warnings
import zlib

import numpy as np
import pandas as pd
from scipy import stats

import mi_copula as mic
from benchmarks.analyses import shortfalls, summarise
from benchmarks.cluster_studies import LISTED, STUDIES
from benchmarks.jomo import timed_jomo
from benchmarks.report import print_header, print_row, replicates

M = 10


def _rng(name, seed, replicate):
    return np.random.default_rng([seed, zlib.crc32(name.encode()), replicate])


def _ours(data, rng, options):
    start = time.perf_counter()
    stack = mic.impute(data, m=M, seed=rng, workers=1, **options)
    return [mic.complete(stack, i) for i in range(M)], time.perf_counter() - start


def _flat(data, rng, options):
    """What a user gets who names no design."""
    labels = [*np.atleast_1d(options.get("cluster", "school"))]
    return _ours(data, rng, {"ignore": [label for label in labels if label in data]})


IMPUTERS = {
    "mi_copula": _ours,
    "flat": _flat,
    "jomo": lambda data, rng, options: timed_jomo(data, M, rng, options),
}


def interval(estimates):
    """Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""
    q, u, df = np.array(estimates, float).T
    between = q.var(ddof=1) * (1 + 1 / len(q))
    share = np.clip(between / (u.mean() + between), 1e-6, 1 - 1e-6)
    seen = (df[0] + 1) / (df[0] + 3) * df[0] * (1 - share)
    half = stats.t.ppf(0.975, 1 / (share**2 / (len(q) - 1) + 1 / seen)) * np.sqrt(
        u.mean() + between
    )
    return q.mean(), q.mean() - half, q.mean() + half


def components(table, has_slopes):
    """By the method of moments: the intraclass correlation of y, and the variance of x's slope."""
    g = pd.factorize(table["school" if "school" in table else "psu"])[0]
    sizes, y, x = np.bincount(g), table.y.to_numpy(float), table.get("x", table.y).to_numpy(float)
    y, means = y - (np.bincount(g, y) / sizes)[g], np.bincount(g, y) / sizes
    within = y @ y / (len(g) - len(sizes))
    between = means.var(ddof=1) - within * np.mean(1 / sizes)
    if not has_slopes:
        return between / (between + within), np.nan
    x = x - (np.bincount(g, x) / sizes)[g]
    slopes, w = np.bincount(g, x * y) / np.bincount(g, x * x), np.bincount(g, table.w) / sizes
    noise = np.sum((y - slopes[g] * x) ** 2) / (len(g) - 2 * len(sizes))
    left = slopes - np.polyval(np.polyfit(w, slopes, 1), w)
    return between / (between + within), left.var(ddof=2) - noise * np.mean(
        1 / np.bincount(g, x * x)
    )


def run_one(name, seed, replicate, imputer):
    """A result for `summarise`, or None; and the components of the whole and completed tables."""
    study, rng = STUDIES[name], _rng(name, seed, replicate)
    whole, data = study.sample(rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mic.ImputationWarning)
        try:
            tables, seconds = IMPUTERS[imputer](data, rng, study.options)
        except Exception as error:  # One failure must not cost the other replicates.
            print(f"{name}, replicate {replicate}: {error!r}", file=sys.stderr)
            return None, np.full((2, 2), np.nan)
    unconverged = any("chains did not converge" in str(warning.message) for warning in caught)
    result = *interval([study.estimate(table) for table in tables]), seconds, unconverged
    if name == "pps":
        return result, np.full((2, 2), np.nan)
    found = [components(each, name in ("slopes", "drawn_moderator")) for each in (whole, *tables)]
    return result, [found[0], np.mean(found[1:], axis=0)]


def calibration(names, count, seed, imputer):
    """Print the table, and say whether a target was missed."""
    figures = "truth", "estimate", "bias / sd", "coverage", "width / RMSE"
    print_header("study", *figures, "ICC", "slope variance", "seconds", "unconverged", "missed")
    failed = False
    for name in names:
        tasks, truth = [(name, seed, k, imputer) for k in range(count)], STUDIES[name].truth
        results, parts = zip(*replicates(run_one, tasks), strict=True)
        summary, (whole, completed) = summarise(truth, results), np.mean(parts, axis=0)
        ratios = completed / whole
        missed = shortfalls(summary, True) + ["components"] * bool(np.any(abs(ratios - 1) > 0.05))
        failed |= bool(missed)
        print_row(
            name,
            f"{truth:.3g}",
            f"{summary['estimate']:.3f}",
            f"{summary['bias']:+.2f}",
            f"{summary['coverage']:.3f}",
            f"{summary['width']:.1f}",
            *("" if np.isnan(ratio) else f"{ratio:.3f}" for ratio in ratios),
            f"{summary['seconds']:.2f}",
            summary["unconverged"],
            ", ".join(missed) or "none",
        )
    return failed


def speed(names, count, seed):
    """Print the median seconds on one core, and say whether jomo came within a factor of 5."""
    print_header("study", "seconds", "jomo", "times faster")
    failed = False
    for name in names:
        times = []
        for k in range(count + 1):
            study, rng = STUDIES[name], _rng(name, seed, k)
            data = study.sample(rng)[1]
            times.append(
                [IMPUTERS[each](data, rng, study.options)[1] for each in ("mi_copula", "jomo")]
            )
        ours, theirs = np.median(times[1:], axis=0)
        failed |= theirs < 5 * ours
        print_row(name, f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}")
    return failed


def large_table(rng, clusters):
    """Clusters of 20, with gaps in a number, a skewed one, a binary one and a cluster's own."""
    g = np.repeat(np.arange(clusters), 20)
    mixing = np.linalg.cholesky(0.4 + 0.6 * np.eye(6)).T
    between = rng.normal(size=(clusters, 6)) @ mixing
    z = (0.5 * between[g] + rng.normal(size=(len(g), 6)) @ mixing).T
    gaps = rng.random(z.shape) < 0.2
    columns = {"school": g, "a": z[0], "b": z[1] > 0}
    for name, k, values in ("y", 2, z[2]), ("skewed", 3, np.exp(z[3])), ("yes", 4, z[4] > 0.5):
        columns[name] = np.where(gaps[k], np.nan, values)
    return pd.DataFrame(columns | {"w": np.where(gaps[5, ::20], np.nan, between[:, 5])[g]})


def growth(seed):
    """Print the seconds on all cores, and their ratio to the rows."""
    print_header("rows", "clusters", "seconds", "seconds per 100,000 rows")
    for k, clusters in enumerate((100, 625, 2500, 10_000)):
        data, start = large_table(np.random.default_rng(seed), clusters), time.perf_counter()
        mic.impute(data, m=M, seed=seed, cluster="school")
        seconds, rows = time.perf_counter() - start, len(data)
        if k:
            print_row(f"{rows:,}", f"{clusters:,}", f"{seconds:.1f}", f"{1e5 * seconds / rows:.1f}")


def main():
    """Print a table, and fail if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; default: all")
    parser.add_argument("--replicates", type=int, help="default: 1000, or 7 with --speed")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--imputer", choices=IMPUTERS, default="mi_copula")
    parser.add_argument("--speed", action="store_true", help="race jomo; default: the first four")
    parser.add_argument("--growth", action="store_true", help="time up to 200,000 rows")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.studies if name not in STUDIES]:
        parser.error(f"no study {', '.join(unknown)}")
    names, count, seed = arguments.studies, arguments.replicates, arguments.seed
    if arguments.growth:
        return growth(seed)
    if arguments.speed:
        return int(speed(names or LISTED, count or 7, seed))
    return int(calibration(names or STUDIES, count or 1000, seed, arguments.imputer))


if __name__ == "__main__":
    sys.exit(main())
