"""Groups of flags. Each is spelled like the option of the function that it goes to."""

import argparse
from collections.abc import Callable
from typing import Any

from mi_copula._cli import values

DESIGN = "cluster", "weights", "strata"


def options_of(function: Callable[..., Any], arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword options of `function` that were given."""
    given = vars(arguments)
    return {k: given[k] for k in function.__kwdefaults__ or () if given.get(k) is not None}


def add_file(parser: argparse.ArgumentParser) -> None:
    """The table, and the options of `read`."""
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, Excel, Parquet, SPSS, Stata or SAS")
    add = parser.add_argument_group("reading the file").add_argument
    add(
        "--na",
        type=values.names,
        metavar="A,B,...",
        help="further codes for a gap",
    )
    add("--text", type=values.names, metavar="A,B,...", help="columns to keep as text")
    add("--order", type=values.orders, metavar="A=X<Y<Z,...", help="the order of categories")
    add(
        "--censored",
        type=values.censored,
        metavar="A,B=LOW:HIGH,...",
        help="columns with limits in cells such as '<0.65'; or the range of all a column's gaps",
    )
    add("--header", type=int, metavar="LINE", help="the line of the column names; 0 for none")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--separator", metavar="MARK", help="such as ';' or tab")
    add("--decimal", metavar="MARK", help="'.' or ','")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="how to read 01/02/2024")
    add("--labels", action=argparse.BooleanOptionalAction, help="value labels in place of codes")


def add_columns(parser: argparse.ArgumentParser) -> None:
    """The options of `fit` that describe the columns."""
    add = parser.add_argument_group("the columns").add_argument
    add(
        "--repeated",
        type=values.names,
        metavar="A,B,...",
        help="wide data: the visits in order; for several quantities, NAME=A,B,... for each",
    )
    add("--id", type=values.names, metavar="COLUMN", help="long data: the subject")
    add("--time", metavar="COLUMN", help="long data: the visit")
    add("--outcome", type=values.names, metavar="A,B,...", help="long data: what was measured")
    add("--covariates", type=values.names, metavar="A,B,...", help="long data: further predictors")
    add("--group", type=values.names, metavar="COLUMN", help="treatment arm or cohort")
    add("--ignore", type=values.names, metavar="A,B,...", help="columns to carry along unmodelled")
    _add_design_columns(add)
    add(
        "--types",
        type=values.pairs,
        metavar="A=TYPE,...",
        help="continuous, count, ordinal, binary or nominal",
    )
    add(
        "--bounds",
        type=values.bounds,
        metavar="A=LOW:HIGH,...",
        help="each end is a number, an expression or empty; or A=observed",
    )


def _add_design_columns(add: Callable[..., Any]) -> None:
    add("--cluster", type=values.names, metavar="A,B", help="schools or centres, outermost first")
    add("--weights", metavar="COLUMN", help="a survey's sampling weights")
    add("--strata", metavar="COLUMN", help="a survey's strata")


def add_design(parser: argparse.ArgumentParser, columns: bool) -> None:
    """The design of an analysis. A command that fits a model has its `columns` already."""
    add = parser.add_argument_group(
        "the analysis's design (default: the imputation's)"
    ).add_argument
    if columns:
        _add_design_columns(add)
    for name in DESIGN:
        add(f"--no-{name}", action="store_true", help=f"analyse without the stack's --{name}")


def add_rules(parser: argparse.ArgumentParser) -> None:
    """The options of `fit` that relate columns."""
    add = parser.add_argument_group("rules between columns").add_argument
    for flag, value, purpose in (
        ("--derived", "EXPRESSION", "compute a column, as in 'bmi=weight / height^2'"),
        ("--applies", "CONDITION", "where a column exists, as in 'daily=smoker == 1'"),
        ("--otherwise", "VALUE", "its value elsewhere (default: it stays empty)"),
    ):
        add(flag, type=values.expressions, metavar=f"A={value},...", help=purpose)
    add("--rules", metavar="NAME", help="auto (default) also finds exact relations; or declared")


def add_model(parser: argparse.ArgumentParser, m: int) -> None:
    """The other options of `fit`, and those of `Model.impute` that draw the gaps."""
    parser.add_argument("-m", type=int, default=m, help=f"number of imputations (default: {m})")
    parser.add_argument("--seed", type=int, help="makes the result repeatable")
    add_columns(parser)
    add_rules(parser)
    add = parser.add_argument_group("the model").add_argument
    add(
        "--analysis",
        action="append",
        metavar="FORMULA",
        help="a model to impute for, of the --family; give several for mediation (default: --pool)",
    )
    add("--copula", metavar="NAME", help="auto, gaussian, mixture, t or frank")
    add(
        "--structure",
        metavar="NAME",
        help="auto, unstructured, cs, ar1, banded, toeplitz, cs+ar1, factor",
    )
    add("--separate", action="store_true", default=None, help="a covariance for each arm")
    add(
        "--margins",
        type=values.margins,
        metavar="NAME",
        help="auto, normal, empirical or a scipy.stats family; or A=NAME,B=NAME",
    )
    add("--method", metavar="NAME", help="gibbs, pymc or plugin")
    add("--rho", type=values.rho, metavar="VALUE", help="with plugin: latent, spearman or a value")
    add("--model", metavar="MODEL", help="use this saved model, and fit none")
    add("--save-model", metavar="MODEL", help="save the fitted model (.nc)")
    add(
        "--rows",
        action=argparse.BooleanOptionalAction,
        help="whether the saved model holds the table's rows (default: yes)",
    )
    add("--workers", type=int, metavar="N", help="threads (default: one per core)")
    add("--progress", action=argparse.BooleanOptionalAction, help="show a bar on long work")
    add = parser.add_argument_group("dropout").add_argument
    add("--strategy", metavar="NAME", help="MAR (default), J2R, CR, CIR or LMCF")
    add("--reference", metavar="ARM", help="the reference arm")
    add("--events", metavar="FILE", help="a table of subjects, visits and perhaps strategies")
    add("--delta-scale", metavar="NAME", help="auto, outcome or latent")


def add_analysis(parser: argparse.ArgumentParser) -> None:
    """The options of `pool`, and the form of its result."""
    add = parser.add_argument_group("the analysis").add_argument
    add("--family", metavar="NAME", help="binomial, poisson, ordinal, gamma:log and so on")
    add("--where", metavar="CONDITION", help="the rows to use, as 'visit == 7'")
    add("--offset", metavar="EXPRESSION", help="such as 'log(years)'")
    add("--robust", action="store_true", help="sandwich standard errors")


def add_format(parser: argparse.ArgumentParser, ratios: bool = False) -> None:
    """How a result is printed."""
    parser.add_argument(
        "--format",
        choices=["table", "csv", "json", "markdown", "latex"],
        default="table",
        help="of the result",
    )
    if ratios:
        parser.add_argument(
            "--exponentiate", action="store_true", help="print odds, rate or hazard ratios"
        )


def add_export(parser: argparse.ArgumentParser) -> None:
    """A file for the results."""
    parser.add_argument(
        "--export", metavar="TABLE", help="write the result for a paper (.xlsx, .md or .tex)"
    )


def add_individuals(parser: argparse.ArgumentParser) -> None:
    """The switch of `report`."""
    parser.add_argument(
        "--individuals",
        action=argparse.BooleanOptionalAction,
        help="whether the report shows individuals' values and ids (default: yes)",
    )


def add_adjustment(parser: argparse.ArgumentParser) -> None:
    """The covariates of `treatment_effects`."""
    parser.add_argument(
        "--adjust",
        type=values.names,
        metavar="A,B,...",
        help="adjust the effects for these (default: the covariates)",
    )
