"""The warm time of a fit plus all imputations, and peak memory, beside peers in the same run."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks import workloads
from benchmarks.contestants import CONTESTANTS, measure
from benchmarks.report import print_header, print_row

OURS, GAUSSIAN, NORM, PMM = "mi_copula", "mi_copula, gaussian", "pystatistics, norm", "mice, pmm"
# The table, the number of imputations, and how many times which peer's speed is wanted of what.
WORKLOADS = {
    "trial": (workloads.trial, 100, [(OURS, NORM, 5)]),
    "survey": (workloads.survey, 20, [(GAUSSIAN, NORM, 4), (OURS, PMM, 10)]),
    "large": (workloads.large, 10, [(OURS, NORM, 8)]),
}


def measure_all(names, table, m, limit, rounds=1):
    """The result of each of the contestants `names`: the middle one, if they take several turns."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "values")
        table.to_numpy(float).T.tofile(path)
        turns = [
            [measure(name, path, len(table), m, limit) for name in names] for _ in range(rounds)
        ]
    return dict(zip(names, map(middle, zip(*turns, strict=True)), strict=True))


def middle(results):
    """That with the median time, or the reason why one has no time."""
    reasons = [each for each in results if isinstance(each, str)]
    return reasons[0] if reasons else sorted(results)[len(results) // 2]


def shown(result):
    """A result as a cell of the table."""
    return result if isinstance(result, str) else f"{result[0]:.3g} s, {result[1]:.0f} MB"


def main():
    """Print the table, and fail if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--quick", action="store_true", help="only those that have a target")
    parser.add_argument("--limit", type=float, default=200, help="seconds for each contestant")
    parser.add_argument("--rounds", type=int, default=1, help="turns for each, on a noisy machine")
    arguments = parser.parse_args()
    failed = False
    print_header("workload", "program", "result", "target")
    for workload in arguments.workloads:
        table, m, races = WORKLOADS[workload]
        names = [k for k in CONTESTANTS if not arguments.quick or any(k in race for race in races)]
        found = measure_all(names, table(), m, arguments.limit, arguments.rounds)
        for name, result in found.items():
            print_row(workload, name, shown(result), "")
        for own, peer, target in races:
            failed |= isinstance(found[own], str)
            if not isinstance(found[own], str) and not isinstance(found[peer], str):
                ratio = found[peer][0] / found[own][0]
                failed |= ratio < target
                print_row(workload, f"speed of {own} / that of {peer}", f"{ratio:.1f}", target)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
