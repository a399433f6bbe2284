"""The first run beside the first release's, and later runs beside the dependencies' import."""

import argparse
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import mi_copula as mic
from benchmarks.growth import seconds
from benchmarks.report import print_header, print_row

ROOT, FIRST_RELEASE = Path(__file__).parents[1], "1b973e8"
# Those that this command cannot do without.
IMPORTS = "import numba, numpy, pandas, patsy, scipy.special, xarray"
COMPILING, WARM = 0.5, 1.5


def run(arguments, folder, cache):
    """The seconds that Python takes in a `folder`. As after installing, its bytecode is kept."""
    settings = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    options = {"cwd": folder, "env": settings, "capture_output": True, "check": True}
    return seconds(subprocess.run, [sys.executable, *arguments], **options)


def command(path):
    """The README's."""
    return ["-m", "mi_copula", "impute", path, "--pool", "week12 ~ arm + baseline"]


def compiling(folder, cache):
    """How much longer the first run takes than the second."""
    run(["-c", "import mi_copula._cli.commands"], folder, cache)
    first, second = (run(command("mi_copula/trial.csv"), folder, cache) for _ in range(2))
    return first - second


def main():
    """Print the table, and fail if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    firsts = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "mi_copula"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        for k in range(parser.parse_args().rounds):
            cache = f"{folder}/cache {k}"
            firsts.append((compiling(ROOT, cache), compiling(folder, cache)))
        mic.datasets.trial().head(100).to_csv(path := f"{folder}/100.csv", index=False)
        programs = command(path), ["-c", IMPORTS]
        pairs = [[run(each, ROOT, cache) for each in programs] for _ in range(9)]
    now, then, later, imports = (
        statistics.median(each) for rows in (firsts, pairs) for each in zip(*rows, strict=True)
    )
    print_header("measure", "found", "at most")
    print_row(
        f"compiling ({now:.1f} s) / at {FIRST_RELEASE} ({then:.1f} s)",
        f"{now / then:.2f}",
        COMPILING,
    )
    print_row(
        f"100 rows ({later:.2f} s) / imports ({imports:.2f} s)", f"{later / imports:.2f}", WARM
    )
    return int(now > COMPILING * then or later > WARM * imports)


if __name__ == "__main__":
    sys.exit(main())
