"""What each command does."""

import argparse
import contextlib
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import mi_copula as mic
from mi_copula._base.atomic import replacing
from mi_copula._base.errors import DataError, require_count
from mi_copula._base.seeds import resolve_seed
from mi_copula._cli.files import read_model, read_stack, read_table, read_with_limits
from mi_copula._cli.options import DESIGN, options_of
from mi_copula._cli.values import constant, names, quantities
from mi_copula._data.stacks.measures import fitted_outcomes
from mi_copula._diagnostics.overview import overview
from mi_copula._diagnostics.plots.canvas import detached
from mi_copula._expressions.formula import Formula
from mi_copula._imputation.dropout.events import read_strategy
from mi_copula._io.exporting.spreadsheet import inert
from mi_copula._io.exporting.write import check_format
from mi_copula._io.reading.cells.limits import limit_names
from mi_copula._model.limits import check_stack
from mi_copula._pooling.analysis.formula_model import choose_family
from mi_copula._pooling.analysis.running import require_several
from mi_copula._pooling.exports.exhibit import Exhibit, exhibits
from mi_copula._pooling.exports.files import write_exhibits
from mi_copula._pooling.exports.latex import latex
from mi_copula._pooling.exports.markdown import markdown

_TYPESET = {"markdown": markdown, "latex": latex}
# These have no room for a heading, so what it would say goes to standard error.
_BARE = "csv", "json"


def describe(arguments: argparse.Namespace) -> None:
    """Print the overview."""
    table = read_table(arguments)
    options = _fit_options(table, arguments)
    limits = [label for name in read_with_limits(arguments) for label in limit_names(name)]
    options["ignore"] = list(dict.fromkeys([*options.get("ignore", ()), *limits]))
    options.pop("censored", None)
    print(overview(table, **options))


def impute(arguments: argparse.Namespace) -> None:
    """Impute, then write and print whatever was asked for; failing that, the long form."""
    table, output = read_table(arguments), arguments.output
    is_table = output and Path(output).suffix.lower() != ".nc"
    if is_table:
        check_format(output, len(table) * (arguments.m + 1))
    if arguments.pool or arguments.effects:
        require_several(arguments.m)
    elif arguments.export:
        raise DataError("--export writes the result of --pool or --effects, and there is none.")
    if arguments.individuals is not None and not arguments.report:
        raise DataError("--individuals and --no-individuals apply to --report, and there is none.")
    if arguments.delta_outcome and arguments.delta is not None:
        arguments.delta = {arguments.delta_outcome: arguments.delta}
    model = _model(table, arguments)
    new_rows = table if arguments.model else None
    stack = model.impute(new_rows, arguments.m, **options_of(mic.Model.impute, arguments))
    if "delta_scale" in stack.attrs:
        _say(f"delta is in {stack.attrs['delta_scale']}")
    if is_table:
        mic.write(stack, output, overwrite=True)
    elif output:
        mic.save(stack, output)
    if output:
        _say(f"Wrote {arguments.m} imputations to {output}")
    results = _pooled(stack, arguments)
    for result in results:
        _print_pooled(result, arguments)
    if arguments.effects:
        for outcome in fitted_outcomes(stack):
            result = mic.treatment_effects(stack, outcome, **_effect_options(arguments))
            results.append(result)
            _say(f"Treatment effects on {outcome or 'the outcome'}")
            _print_pooled(result, arguments)
    _export(results, arguments)
    if arguments.report:
        _write_report(stack, results, arguments)
    if not (output or results or arguments.report or arguments.save_model):
        inert(mic.complete(stack, include=True)).to_csv(sys.stdout, index=False)


def pool(arguments: argparse.Namespace) -> None:
    """Print a pooled model."""
    options = options_of(mic.pool, arguments) | _design_options(arguments)
    result = mic.pool(read_stack(arguments.stack), arguments.pool, **options)
    _print_pooled(result, arguments)
    _export([result], arguments)


def effects(arguments: argparse.Namespace) -> None:
    """Print the treatment effects."""
    options = options_of(mic.treatment_effects, arguments) | _effect_options(arguments)
    result = mic.treatment_effects(read_stack(arguments.stack), arguments.outcome, **options)
    _print_pooled(result, arguments)
    _export([result], arguments)


def tipping(arguments: argparse.Namespace) -> None:
    """Print a tipping-point analysis, and draw it if asked."""
    if arguments.model:
        raise DataError("A tipping point needs the model fitted to FILE. Leave out --model.")
    model = _model(read_table(arguments), arguments)
    options = options_of(mic.tipping_point, arguments) | {"outcome": arguments.delta_outcome}
    options |= _analysis_options(arguments) if arguments.pool else _effect_options(arguments)
    result = mic.tipping_point(model, arguments.deltas, arguments.pool, **options)
    table = result.table.assign(delta_scale=result.scale)
    table.attrs["level"] = result.level
    paper = [Exhibit.of(table, result._conclusion())]
    _print_table(table, arguments.format, repr(result), paper)
    _write_export(paper, arguments)
    if arguments.format in _BARE:
        _say(result._conclusion())
    if arguments.plot:
        with replacing(arguments.plot) as draft, detached():
            mic.plots.tipping(result).figure.savefig(draft, dpi=150)


def report(arguments: argparse.Namespace) -> None:
    """Write the report."""
    stack = read_stack(arguments.stack)
    _write_report(stack, _pooled(stack, arguments), arguments)


def _model(table: pd.DataFrame, arguments: argparse.Namespace) -> mic.Model:
    """The saved or the fitted model. What can be checked without it is checked first."""
    require_count("m", arguments.m)
    check_stack(table, arguments.m)
    _require_formula(arguments)
    if arguments.rows is not None and not arguments.save_model:
        raise DataError("--rows and --no-rows apply to --save-model, and there is none.")
    read_strategy(arguments.strategy or "MAR")
    if arguments.pool:
        labels = [*table.columns, *(arguments.derived or ())]
        # A saved model may add derived columns of its own.
        with contextlib.suppress(*[DataError] * bool(arguments.model)):
            choose_family(Formula.parse(arguments.pool, labels), _pooled_family(arguments))
    arguments.seed = resolve_seed(arguments.seed)
    arguments.events = arguments.events and mic.read(arguments.events)
    options = _fit_options(table, arguments)
    if arguments.model:
        only_read = list(options.get("censored", ())) == read_with_limits(arguments)
        for name in set(options) - {"seed", "workers", "progress", *["censored"] * only_read}:
            raise DataError(f"--{name} was settled when the model was fitted. Leave it out.")
        model = read_model(arguments.model)
    else:
        model = _fit(table, options, arguments)
    if arguments.save_model:
        mic.save(model, arguments.save_model, **options_of(mic.save, arguments))
        _say(f"Wrote the model to {arguments.save_model}")
    return model


def _fit(table: pd.DataFrame, options: dict[str, Any], arguments: argparse.Namespace) -> mic.Model:
    """For the formula of --pool, if that is a model of all the rows which `analysis` can take."""
    if arguments.pool and not (
        arguments.analysis or arguments.where or arguments.repeated or arguments.id
    ):
        offset = f" + offset({arguments.offset})" if arguments.offset else ""
        # An error that the formula did not cause comes again below.
        with contextlib.suppress(DataError):
            return mic.fit(
                table, analysis=arguments.pool + offset, family=arguments.family, **options
            )
    return mic.fit(table, **options)


def _fit_options(table: pd.DataFrame, arguments: argparse.Namespace) -> dict[str, Any]:
    options = options_of(mic.fit, arguments)
    if (family := options.pop("family", None)) and options.get("analysis"):
        options["family"] = names(family) if "," in family else family
    if options.get("repeated"):
        options["repeated"] = quantities(options["repeated"], list(table.columns))
    if given := options.get("censored"):
        options["censored"] = {name: ends or limit_names(name) for name, ends in given.items()}
    if given := options.get("otherwise"):
        options["otherwise"] = {k: constant(text, table.get(k)) for k, text in given.items()}
    return options


def _pooled_family(arguments: argparse.Namespace) -> str | None:
    """The family of --pool. With --analysis, --family belongs to that, and the stack knows it."""
    return None if getattr(arguments, "analysis", None) else arguments.family


def _require_formula(arguments: argparse.Namespace) -> None:
    if not arguments.pool and (arguments.where or arguments.offset or arguments.robust):
        raise DataError(
            "--where, --offset and --robust apply to the formula of --pool, and there is none."
        )
    is_analysed = arguments.pool or getattr(arguments, "effects", arguments.command == "tipping")
    for name, value in _design_options(arguments).items():
        if value is not None and not is_analysed:
            flag = f"--{'no-' * (value is False)}{name}"
            raise DataError(f"Here {flag} applies to the formula of --pool, and there is none.")


def _analysis_options(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in ("where", "offset", "robust")}
    return given | {"family": _pooled_family(arguments)} | _design_options(arguments)


def _effect_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {"covariates": arguments.adjust, "family": arguments.family} | _design_options(arguments)


def _design_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that differ from the stack's. A command that fits has put its own in the stack."""
    given = {name: getattr(arguments, name) if "stack" in arguments else None for name in DESIGN}
    return given | {name: False for name in DESIGN if getattr(arguments, f"no_{name}")}


def _pooled(stack: xr.Dataset, arguments: argparse.Namespace) -> list[mic.Pooled]:
    """The result of any --pool."""
    _require_formula(arguments)
    if not arguments.pool:
        return []
    return [mic.pool(stack, arguments.pool, **_analysis_options(arguments))]


def _write_report(
    stack: xr.Dataset, results: list[mic.Pooled], arguments: argparse.Namespace
) -> None:
    mic.report(stack, arguments.report, results or None, **options_of(mic.report, arguments))
    _say(f"Wrote the report to {arguments.report}")


def _wants_ratios(result: mic.Pooled, arguments: argparse.Namespace) -> bool:
    """Treatment effects, which go by visit and term, are never on a log scale."""
    return getattr(arguments, "exponentiate", False) and result._terms.nlevels == 1


def _export(results: list[mic.Pooled], arguments: argparse.Namespace) -> None:
    each = (exhibits(result, exponentiate=_wants_ratios(result, arguments)) for result in results)
    _write_export([exhibit for own in each for exhibit in own], arguments)


def _write_export(paper: list[Exhibit], arguments: argparse.Namespace) -> None:
    if arguments.export:
        write_exhibits(paper, arguments.export)
        _say(f"Wrote the table to {arguments.export}")


def _print_pooled(result: mic.Pooled, arguments: argparse.Namespace) -> None:
    ratios = _wants_ratios(result, arguments)
    table, paper = result.to_frame(exponentiate=ratios), exhibits(result, exponentiate=ratios)
    _print_table(table, arguments.format, result._text(ratios), paper)
    if result._delta_scale and arguments.format in _BARE and arguments.command != "impute":
        _say(f"delta is in {result._delta_scale}")
    if result._words and arguments.format in _BARE:
        beneath = (f"{heading}\n{table.to_string()}" for heading, table in result._beneath())
        _say("\n".join([f"The analysis used {result._words}.", *beneath]))


def _print_table(
    table: pd.DataFrame, form: str, text: str, paper: list[Exhibit] | None = None
) -> None:
    if form in _TYPESET:
        print(_TYPESET[form](paper or [Exhibit.of(table)]))
    elif form == "csv":
        inert(table.reset_index()).to_csv(sys.stdout, index=False)
    elif form == "json":
        # pandas would round to 15 decimals, which leaves little of a small p-value.
        cells = table.reset_index().replace([-np.inf, np.inf], np.nan)
        records = cells.astype(object).where(cells.notna(), None).to_dict("records")
        print(json.dumps(records, indent=2, default=_json_text))
    else:
        print(text)


def _json_text(value: Any) -> str:
    return (
        value.isoformat(timespec="milliseconds") if isinstance(value, pd.Timestamp) else str(value)
    )


def _say(message: str) -> None:
    print(message, file=sys.stderr)
