"""The commands and their flags. Nothing slow is imported here, so help comes at once."""

import argparse
import re
from typing import Any, NoReturn

from mi_copula._cli import options, values
from mi_copula._version import __version__

_LONG = "long.csv --id patient --time visit --outcome score --group arm --covariates age"
_WIDE = "trial.csv --repeated week4,week8,week12 --group arm"
_STACK = "a file from 'impute -o', or a long table from R's mice, Stata or SPSS"


class _Accumulate(argparse.Action):
    """Stores a value. The lists or pairs of a flag that is given twice are joined."""

    def __call__(self, _: Any, namespace: Any, value: Any, flag: Any = None) -> None:
        earlier = getattr(namespace, self.dest, None)
        if isinstance(earlier, dict) and isinstance(value, dict):
            value = earlier | value
        elif self.type is values.names:
            value = [*(earlier or ()), *value]
        setattr(namespace, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.register("action", None, _Accumulate)
        # Lets a list such as -99,-98 follow its flag, as a single negative number can.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mi-copula: error: {message}. See '{self.prog} --help'.\n")


def build_parser() -> argparse.ArgumentParser:
    """The parser. It sets `command` to the name of a function in `commands`."""
    parser = _Parser(
        prog="mi-copula",
        description="Multiple imputation with Gaussian copulas.",
        epilog='Start with: mi-copula describe FILE, then mi-copula impute FILE --pool "y ~ x"',
    )
    parser.add_argument("--version", action="version", version=f"mi-copula {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for add in _describe, _impute, _pool, _effects, _tipping, _sensitivity, _report:
        add(subparsers)
    return parser


def _command(subparsers: Any, name: str, purpose: str, *examples: str) -> argparse.ArgumentParser:
    return subparsers.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        epilog="examples:\n" + "\n".join(f"  mi-copula {name} {line}" for line in examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )


def _describe(subparsers: Any) -> None:
    purpose = "show a table's columns and gaps, and how each column would be treated"
    parser = _command(subparsers, "describe", purpose, "survey.xlsx --na -99", _WIDE)
    options.add_file(parser)
    options.add_columns(parser)


def _impute(subparsers: Any) -> None:
    parser = _command(
        subparsers,
        "impute",
        "fill a table's gaps several times; save the result, analyse it, or both",
        'trial.csv --pool "week12 ~ arm + baseline"',
        f"{_WIDE} -m 50 -o stack.nc",
        f"{_LONG} --strategy J2R --reference placebo --effects",
    )
    add = parser.add_argument
    add(
        "-o",
        "--output",
        metavar="OUT",
        help=".nc, or in long form .csv, .tsv, .parquet, .xlsx, .dta or .sav",
    )
    add("--pool", metavar="FORMULA", help="impute for this model, fit it, and print the result")
    add("--effects", action="store_true", help="print the treatment effect at each visit")
    add("--report", metavar="PAGE", help="write a report (.html)")
    options.add_individuals(parser)
    add(
        "--delta",
        type=values.delta,
        metavar="ARM=X,...",
        help="add X, or X:Y:Z by visit, after dropout; without visits, COLUMN=X",
    )
    add(
        "--delta-outcome",
        metavar="COLUMN",
        help="of several outcomes, or by group, the one to shift",
    )
    options.add_adjustment(parser)
    options.add_format(parser, ratios=True)
    options.add_export(parser)
    options.add_file(parser)
    options.add_model(parser, m=20)
    options.add_analysis(parser)
    options.add_design(parser, columns=False)


def _pool(subparsers: Any) -> None:
    parser = _command(
        subparsers,
        "pool",
        "fit a model to each completed dataset, and pool the fits",
        'stack.nc "week12 ~ arm + baseline" --format csv',
        'stack.nc "cured ~ arm" --family binomial --exponentiate --where "visit == 7"',
        'stack.nc "score ~ hours + (1 + hours | school)"',
    )
    parser.add_argument("stack", metavar="STACK", help=_STACK)
    parser.add_argument(
        "pool", metavar="FORMULA", nargs="?", help="such as 'y ~ x' (default: the stack's own)"
    )
    parser.add_argument("--workers", type=int, metavar="N", help="processes (default: 1)")
    options.add_format(parser, ratios=True)
    options.add_export(parser)
    options.add_analysis(parser)
    options.add_design(parser, columns=True)


def _effects(subparsers: Any) -> None:
    purpose = "pool a trial's treatment effects and adjusted means at each visit"
    parser = _command(
        subparsers, "effects", purpose, "stack.nc --reference control --adjust baseline"
    )
    add = parser.add_argument
    add("stack", metavar="STACK", help=_STACK)
    add("--outcome", type=values.names, metavar="COLUMN", help="default: that of the fit")
    add("--group", metavar="COLUMN", help="default: that of the fit")
    add("--reference", metavar="ARM", help="the arm to compare with")
    add("--visits", type=values.names, metavar="A,B,...", help="default: all")
    add("--family", metavar="NAME", help="binomial gives risks and their differences")
    options.add_adjustment(parser)
    options.add_format(parser)
    options.add_export(parser)
    options.add_design(parser, columns=True)


def _tipping(subparsers: Any) -> None:
    parser = _command(
        subparsers,
        "tipping",
        "find how far the missing values must differ for a conclusion to change",
        f"{_WIDE} --adjust baseline --deltas treated=0:20:2 --plot tipping.png",
        f"{_LONG} --deltas drug=0:8,placebo=-4:4:2",
    )
    add = parser.add_argument
    add(
        "--deltas",
        type=values.ranges,
        required=True,
        metavar="ARM=FROM:TO:STEP",
        help="for one or two arms; without visits, for columns",
    )
    add(
        "--delta-outcome",
        metavar="COLUMN",
        help="of several outcomes, the one to shift and analyse",
    )
    add("--pool", metavar="FORMULA", help="default: the treatment effect at the last visit")
    add("--term", help="the term to follow, if there is a choice")
    _add_route(add)
    options.add_adjustment(parser)
    options.add_format(parser)
    options.add_export(parser)
    options.add_file(parser)
    options.add_model(parser, m=100)
    options.add_analysis(parser)
    options.add_design(parser, columns=False)


def _sensitivity(subparsers: Any) -> None:
    parser = _command(
        subparsers,
        "sensitivity",
        "compare a trial's effect in complete cases, the MMRM and each strategy, and where it tips",
        f"{_WIDE} --adjust baseline --reference control --plot effects.png",
        f"{_LONG} --reference placebo --inference jackknife --report report.html",
    )
    add = parser.add_argument
    add("--strategies", type=values.names, metavar="A,B,...", help="default: MAR, J2R, CR and CIR")
    add("--visit", help="default: the last")
    add("--of", metavar="OUTCOME", help="of several outcomes, the one to analyse")
    add("--deltas", type=values.steps, metavar="FROM:TO:STEP", help="default: a range is sought")
    add("--family", metavar="NAME", help="binomial gives differences of risks")
    _add_route(add)
    add("--report", metavar="PAGE", help="write a report (.html)")
    options.add_individuals(parser)
    options.add_adjustment(parser)
    options.add_format(parser)
    options.add_export(parser)
    options.add_file(parser)
    options.add_model(parser, m=100)
    options.add_design(parser, columns=False)
    parser.set_defaults(pool=None, where=None, offset=None, robust=False)


def _add_route(add: Any) -> None:
    add(
        "--inference",
        metavar="NAME",
        help="rubin; or jackknife or bootstrap, for conditional means",
    )
    add("--plot", metavar="PICTURE", help="draw the result (.png, .svg or .pdf)")


def _report(subparsers: Any) -> None:
    purpose = "write a web page on the gaps, the model and the results"
    parser = _command(
        subparsers, "report", purpose, 'stack.nc -o report.html --pool "week12 ~ arm"'
    )
    add = parser.add_argument
    add("stack", metavar="STACK", help=_STACK)
    add("-o", "--output", dest="report", metavar="PAGE", required=True, help="the page (.html)")
    add("--pool", metavar="FORMULA", help="default: the treatment effects, or the means")
    add("--title", help="the page's heading")
    options.add_individuals(parser)
    options.add_analysis(parser)
    options.add_design(parser, columns=True)
