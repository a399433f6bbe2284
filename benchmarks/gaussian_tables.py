"""What the default choice of copula makes of tables from one Gaussian copula, and what it costs."""

import argparse
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import mi_copula as mic
from benchmarks.report import print_header, print_row

MARGINS = (lambda z: z, lambda z: np.exp(0.7 * z), lambda z: 1.0 * (z > 0.3), stats.norm.cdf)


def table(rng):
    """100 to 1,000 rows and 4 to 12 columns. All but the first may have gaps, at random."""
    rows, width = rng.integers(100, 1001), rng.integers(4, 13)
    loadings = rng.normal(0, 0.6, (width, 2))
    z = rng.normal(size=(rows, 2)) @ loadings.T + rng.normal(size=(rows, width))
    z /= np.sqrt(1 + np.sum(loadings**2, axis=1))
    data = pd.DataFrame({f"x{k}": MARGINS[rng.integers(4)](z[:, k]) for k in range(width)})
    chances = expit(0.7 * z[:, :1] - 1.5) * (np.arange(width) > 0)
    return data.mask(rng.random(z.shape) < chances * (rng.random(width) < 0.8))


def _timed(data, seed, copula):
    start = time.process_time()
    model = mic.fit(data, seed=seed, copula=copula, workers=1)
    model.impute(m=10, seed=seed)
    return time.process_time() - start, str(model.summary())


def main():
    """Print the shares and the ratio of times. Fail below 95% in one class, or above 1.25."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments, found = parser.parse_args(), []
    warnings.simplefilter("ignore", mic.ImputationWarning)
    for k in range(arguments.tables):
        data = table(np.random.default_rng([arguments.seed, k]))
        # The first run takes any compiling.
        _, (plain, _), (auto, text) = (_timed(data, k, c) for c in ("auto", "gaussian", "auto"))
        found.append(("Copula: mixture" not in text, "Terms found" in text, plain, auto))
    single, termed, plain, auto = np.array(found, float).T
    ratios = np.median(auto / plain), auto.sum() / plain.sum()
    print_header("one class", "with terms", "median ratio of times", "ratio of total times")
    print_row(*(f"{value:.3f}" for value in (single.mean(), termed.mean(), *ratios)))
    return int(single.mean() < 0.95 or ratios[0] > 1.25)


if __name__ == "__main__":
    sys.exit(main())
