"""What each command does."""

import argparse
import contextlib
import sys
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import mi_copula as mic
from mi_copula._base.errors import DataError, require_count
from mi_copula._base.seeds import resolve_seed
from mi_copula._cli.files import read_model, read_stack, read_table, read_with_limits
from mi_copula._cli.options import DESIGN, options_of
from mi_copula._cli.printing import (
    BARE,
    export,
    print_pooled,
    print_table,
    save_plot,
    say,
    write_export,
)
from mi_copula._cli.values import constant, names, quantities
from mi_copula._data.stacks.measures import fitted_outcomes
from mi_copula._data.stacks.stack import read_record
from mi_copula._diagnostics.overview import overview
from mi_copula._expressions.formula import Formula
from mi_copula._imputation.dropout.events import read_strategy
from mi_copula._io.exporting.spreadsheet import inert
from mi_copula._io.exporting.write import check_format
from mi_copula._io.reading.cells.limits import limit_names
from mi_copula._model.limits import check_stack
from mi_copula._pooling.analysis.formula_model import choose_family
from mi_copula._pooling.analysis.running import require_several

# These commands analyse treatment effects unasked.
_EFFECTS = "tipping", "sensitivity"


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
        say(f"delta is in {stack.attrs['delta_scale']}")
    for remark in read_record(stack)["provenance"].get("delta_by_column", ()):
        say(remark)
    if is_table:
        mic.write(stack, output, overwrite=True)
    elif output:
        mic.save(stack, output)
    if output:
        say(f"Wrote {arguments.m} imputations to {output}")
    results = _pooled(stack, arguments)
    for result in results:
        print_pooled(result, arguments)
    if arguments.effects:
        for outcome in fitted_outcomes(stack):
            result = mic.treatment_effects(stack, outcome, **_effect_options(arguments))
            results.append(result)
            say(f"Treatment effects on {outcome or 'the outcome'}")
            print_pooled(result, arguments)
    export(results, arguments)
    if arguments.report:
        _write_report(stack, results, arguments)
    if not (output or results or arguments.report or arguments.save_model):
        inert(mic.complete(stack, include=True)).to_csv(sys.stdout, index=False)


def pool(arguments: argparse.Namespace) -> None:
    """Print a pooled model."""
    options = options_of(mic.pool, arguments) | _design_options(arguments)
    result = mic.pool(read_stack(arguments.stack), arguments.pool, **options)
    print_pooled(result, arguments)
    export([result], arguments)


def effects(arguments: argparse.Namespace) -> None:
    """Print the treatment effects."""
    options = options_of(mic.treatment_effects, arguments) | _effect_options(arguments)
    result = mic.treatment_effects(read_stack(arguments.stack), arguments.outcome, **options)
    print_pooled(result, arguments)
    export([result], arguments)


def tipping(arguments: argparse.Namespace) -> None:
    """Print a tipping-point analysis, and draw it if asked."""
    model = _own_model(arguments, "A tipping point")
    options = options_of(mic.tipping_point, arguments) | {"outcome": arguments.delta_outcome}
    options |= _given(
        _analysis_options(arguments) if arguments.pool else _effect_options(arguments)
    )
    result = mic.tipping_point(model, arguments.deltas, arguments.pool, **options)
    table, paper = result.table.assign(delta_scale=result.scale), [result._exhibit()]
    print_table(table, arguments.format, repr(result), paper)
    write_export(paper, arguments)
    if arguments.format in BARE:
        say(result._conclusion())
    save_plot(lambda: mic.plots.tipping(result), arguments)


def sensitivity(arguments: argparse.Namespace) -> None:
    """Print a trial's effect under each assumption, and draw or report it if asked."""
    if arguments.individuals is not None and not arguments.report:
        raise DataError("--individuals and --no-individuals apply to --report, and there is none.")
    strategies = arguments.strategies or (arguments.strategy and [arguments.strategy])
    for name in strategies or ():
        read_strategy(name)
    model = _own_model(arguments, "A sensitivity analysis")
    effects = _given(_effect_options(arguments))
    options = options_of(mic.sensitivity, arguments) | {"outcome": arguments.of}
    result = mic.sensitivity(model, strategies, **options | effects)
    print_table(result.to_frame(), arguments.format, repr(result), paper := [result._exhibit()])
    write_export(paper, arguments)
    if arguments.format in BARE:
        say("\n".join([result._heading(), *result._conclusions()]))
    save_plot(lambda: mic.plots.sensitivity(result), arguments)
    if arguments.report:
        stack = model.impute(m=arguments.m, seed=arguments.seed)
        at_random = mic.treatment_effects(
            stack, arguments.of, reference=arguments.reference, **effects
        )
        _write_report(stack, [at_random, result], arguments)


def report(arguments: argparse.Namespace) -> None:
    """Write the report."""
    stack = read_stack(arguments.stack)
    _write_report(stack, _pooled(stack, arguments), arguments)


def _own_model(arguments: argparse.Namespace, purpose: str) -> mic.Model:
    if arguments.model:
        raise DataError(f"{purpose} needs the model fitted to FILE. Leave out --model.")
    return _model(read_table(arguments), arguments)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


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
        say(f"Wrote the model to {arguments.save_model}")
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
    is_analysed = arguments.pool or getattr(arguments, "effects", arguments.command in _EFFECTS)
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


def _write_report(stack: xr.Dataset, results: list[Any], arguments: argparse.Namespace) -> None:
    mic.report(stack, arguments.report, results or None, **options_of(mic.report, arguments))
    say(f"Wrote the report to {arguments.report}")
