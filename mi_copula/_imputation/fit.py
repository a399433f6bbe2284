"""`fit` and `impute`."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

from mi_copula._base.errors import DataError, listing, require_choice, require_count, warn
from mi_copula._base.parallel import ONE_BLAS_THREAD, Workers
from mi_copula._base.seeds import Seed, resolve_seed
from mi_copula._copula.dependence.matrices import ONE_PARAMETER
from mi_copula._copula.dependence.structures import STRUCTURES
from mi_copula._data.columns.profile import profile_of
from mi_copula._data.columns.roles import column_dict
from mi_copula._data.tables.frames import as_frame
from mi_copula._data.tables.partitions import is_partitioned
from mi_copula._imputation.dropout.events import read_strategy
from mi_copula._imputation.fitted import Fitted
from mi_copula._imputation.last_resort import Setup, first_fit
from mi_copula._imputation.model import Model
from mi_copula._imputation.reading import Reader, Wishes
from mi_copula._imputation.subsample import draw_subsample
from mi_copula._inference.plugin.rank_correlations import read_rho
from mi_copula._model.analysis.models import ordered_models, read_analyses
from mi_copula._model.analysis.outcomes import needed_types
from mi_copula._model.analysis.random_effects import implied_clusters
from mi_copula._model.dependence import COPULAS, require_compatible, require_design_fits
from mi_copula._model.limits import check_stack
from mi_copula._model.margin_choice import read_margins
from mi_copula._model.notes import model_notes, residual_notes
from mi_copula._model.settings import Settings
from mi_copula._rules.options import read_options
from mi_copula._rules.solving.conditions import censored_cells
from mi_copula._rules.twins import Twins

Names = Hashable | Iterable[Hashable] | None
METHODS = ("gibbs", "pymc", "plugin")


def fit(
    data: Any,
    *,
    seed: Seed = None,
    analysis: str | Sequence[str] | None = None,
    family: Any = None,
    repeated: Iterable[Hashable] | Mapping[Any, Iterable[Hashable]] | None = None,
    id: Names = None,
    time: Hashable | None = None,
    outcome: Names = None,
    group: Names = None,
    covariates: Names = None,
    ignore: Names = None,
    cluster: Names = None,
    weights: Hashable | None = None,
    strata: Hashable | None = None,
    copula: str = "auto",
    structure: str = "auto",
    separate: bool = False,
    margins: Any = "auto",
    types: Mapping[Any, str] | None = None,
    bounds: Mapping[Any, Any] | None = None,
    derived: Mapping[Any, str] | None = None,
    applies: Mapping[Any, str] | None = None,
    otherwise: Mapping[Any, Any] | None = None,
    censored: Mapping[Any, Any] | None = None,
    rules: str = "auto",
    method: str = "gibbs",
    rho: Any = None,
    sampler: Mapping[str, Any] | None = None,
    subsample: int | None = None,
    progress: bool | None = None,
    workers: int | None = None,
) -> Model:
    """Fit a copula model to a table with gaps.

    Parameters
    ----------
    data
        A pandas or polars frame, a 2-D array, or an xarray Dataset or DataArray. It is never
        modified.
    seed
        A number or a `numpy.random.Generator`. Without one, each call gives fresh draws.
    analysis
        The formula that you will fit, such as "y ~ a * b" or "Surv(time, event) ~ log(x)". The
        imputations then keep its products, curves and hazards. Several outcomes, as in mediation,
        take a list. The other columns still inform every gap.
    family
        Of `analysis`, or a list with one for each formula: "gaussian" (the default), "binomial",
        "poisson", "negative_binomial", "gamma", "ordinal" or "multinomial", with any link as in
        `pool`. A response in Surv(...) gives a Cox model.
    repeated
        The columns that measure one quantity, in time order. They share their type, support and
        most of their shape. For several quantities, a dict of such lists by name, with None for
        a visit at which one was not taken.
    id, time, outcome
        For long data: the subject (one column or several), the visit, and what was measured (one
        or several). Only `outcome`, `group` and `covariates` enter the model.
    group
        The treatment arm or cohort. It has its own mean in every column. Several columns are
        crossed, so that each combination has.
    covariates
        For long data: further predictors, each with its own effect at every visit. They may have
        gaps, and may vary in time.
    ignore
        Columns to carry along without modelling them. Their gaps stay.
    cluster
        The school, centre or sampling unit of each row; or two such columns, outermost first.
        Every column gets cluster effects, and one that is constant within clusters gets one value
        per cluster. For random slopes, write them in `analysis`: "y ~ x + (1 + x | school)".
    weights, strata
        A survey's sampling weights and strata. They enter the model, and `pool` and `summaries`
        then use them, with any `cluster`.
    copula
        "gaussian"; "mixture", for hidden classes with a Gaussian copula each; "t"; or "frank".
        "auto" starts from the Gaussian copula, and adds squares, products or classes where tests
        find that it misses them. It stays Gaussian in a trial (`group` with visits), and where you
        give `structure`, `margins`, `separate` or `method`.
    structure
        The correlation of the repeated measures or, where none are named, of the modelled
        columns in order: "auto", "unstructured", "cs", "ar1", "banded", "toeplitz" or "cs+ar1".
        "factor" gives all columns a few common factors and direct links, and costs time in
        proportion to their number. "auto" takes it for a wide table that it fits.
    separate
        Give each arm its own covariance and covariate effects. The margins stay shared.
    margins
        For numeric columns: "auto" (learned with the dependence), "normal" (draws are neither
        rounded nor bounded), "empirical" (valid only when values are missing completely at
        random), a `scipy.stats` family or frozen distribution, or a dict of these by column.
    types
        By column, in place of detection: "continuous", "count", "ordinal", "binary" or "nominal".
    bounds
        By column, `(low, high)`. None leaves that end to detection; an infinity leaves it open.
        An end may be an expression, such as "born + 18", and "observed" keeps the draws within
        the observed range.
    derived
        By column, the expression that gives it, such as `{"bmi": "weight / height**2"}`. It may
        be a new column. Where it is observed and its sources are not, it constrains them.
    applies
        By column, the condition under which it exists, such as `{"daily": "smoker == 1"}`.
        Elsewhere a cell is no gap, takes no part in the fit, and stays empty.
    otherwise
        By column, the value of such cells, if they are not to stay empty.
    censored
        By column, `(low, high)`: the range in which each gap is known to lie, as under a
        detection limit. Each end is a number, an expression or None.
    rules
        "auto" also looks for exact relations between columns, and keeps those that it finds.
        "declared" uses only the rules above.
    method
        "gibbs"; "pymc", which samples by NUTS; or "plugin", which fixes the parameters at
        estimates as the papers do, so that pooled intervals are too narrow, and biased unless
        values are missing completely at random.
    rho
        With "plugin": "latent" (the default: Spearman's correlation, converted to the latent
        scale), "spearman" (unconverted, as in the papers), or a value as for
        `formulas.correlation_matrix`. With "pymc": a prior, such as `pm.Beta.dist(4, 2)` or a
        frozen `scipy.stats` distribution, for a structure with one parameter.
    sampler
        With "pymc": options of `pymc.sample`, such as `{"draws": 1000}`.
    subsample
        Fit to this many random rows, in whole subjects and clusters. By default all, or 100,000 of
        a Dask DataFrame or a Parquet dataset, which `data` may also be.
    progress
        Whether long work shows a progress bar. By default it does in a terminal or notebook.
    workers
        The number of threads; by default, one per core. Results never depend on it.

    Returns
    -------
    Model

    Raises
    ------
    DataError
        If the data or an option cannot be used.

    Examples
    --------
    >>> import mi_copula as mic
    >>> visits = ["baseline", "week4", "week8", "week12"]
    >>> model = mic.fit(mic.datasets.trial(), repeated=visits, group="arm", seed=1)
    >>> model.impute(m=10, seed=1)["week12"].shape
    (10, 160)
    """
    require_choice("structure", structure, [*STRUCTURES, "factor"])
    require_choice("copula", copula, COPULAS)
    require_choice("method", method, METHODS)
    rho = _read_rho(rho, method, structure)
    if sampler is not None and (method != "pymc" or not isinstance(sampler, Mapping)):
        raise DataError("sampler is a dict of options for pymc.sample, and needs method='pymc'.")
    if separate and method != "gibbs":
        raise DataError(f"method={method!r} cannot fit separate=True. Use the default method.")
    pool, seed = Workers(workers, progress), resolve_seed(seed)
    require_choice("rules", rules, ("auto", "declared"))
    stated, bounds = read_options(
        derived=derived, applies=applies, otherwise=otherwise, bounds=bounds, censored=censored
    )
    named = {
        "repeated": repeated,
        "group": group,
        "ignore": ignore,
        "types": types,
        "bounds": bounds,
    }
    named |= {"id": id, "time": time, "outcome": outcome, "covariates": covariates}
    named |= {"cluster": cluster, "weights": weights, "strata": strata}
    given, rows = draw_subsample(data, subsample, seed, stated, **named)
    named["cluster"] = implied_clusters(analysis, given, named, stated.derived)
    if named["cluster"] is not cluster and (subsample is not None or is_partitioned(data)):
        raise DataError(
            "With `subsample`, Dask or a Parquet dataset, name the groups of the random effects in "
            "`cluster` too, so that their rows are kept together."
        )
    # A rho that the caller gives is in the caller's units of time.
    reader = Reader(given, stated, rho is None or isinstance(rho, str), **named)
    panel, labels = reader.layout.panel, list(reader.given.columns)
    if panel and isinstance(margins, Mapping):
        margins = panel.by_wide_column(column_dict("margins", margins, reader.given.columns))
    wishes = Wishes.of(rules == "auto", analysis, family, margins, structure, reader)
    with ONE_BLAS_THREAD:
        first = reader.read(wishes, pool, {})
    analyses = read_analyses(analysis, family, labels, first.schema, panel)
    models = ordered_models(analyses, first.schema, panel, first.rules)
    implied = needed_types(models, first.schema, first.table.numbers)
    options = structure, method, rho, dict(sampler or {}), seed, bool(separate), panel

    def read(twins: Twins = ()) -> Setup:
        table, schema, _, ruled, _ = (
            reader.read(wishes, pool, implied, twins) if implied or twins else first
        )
        choices = read_margins(margins, schema.columns)
        settings = Settings(first.roles, choices, *options, (), analyses, ruled, copula)
        return Setup(table, schema, settings)

    setup = read()
    require_compatible(setup.settings)
    require_design_fits(setup.settings, setup.schema)
    said = [*[_subsample_note(len(given), rows)] * (rows > len(given)), *setup.schema.notes]
    said += [note for model in models for note in model.notes]
    for note in said:
        warn(note)
    (table, schema, settings), specification, posterior = first_fit(setup, read, pool)
    notes = [
        *model_notes(specification, settings, len(table.frame)),
        *residual_notes(specification, table.numbers),
        *(posterior.notes if posterior else ()),
    ]
    for note in notes:
        warn(note)
    notes, sampled = [*said, *notes], rows > len(given)
    fitted = Fitted(
        table,
        profile_of(schema, table, censored_cells(settings.rules, schema, table.numbers)),
        settings,
        specification,
        posterior,
        (*notes,),
        sampled,
    )
    return Model(fitted, pool)


FIT_OPTIONS = tuple(fit.__kwdefaults__ or ())
IMPUTE_OPTIONS = tuple(name for name in Model.impute.__kwdefaults__ or () if name != "seed")


def _subsample_note(taken: int, rows: int) -> str:
    return (
        f"The model is fitted to a random {taken:,} of the {rows:,} rows. Intervals stay valid but "
        "are wider; a larger `subsample` narrows them."
    )


def _read_rho(rho: Any, method: str, structure: str) -> Any:
    if method == "plugin":
        return read_rho("latent" if rho is None else rho, structure)
    if rho is None:
        return None
    if method == "gibbs":
        raise DataError(
            "rho is a value for method='plugin', or a prior for method='pymc'. The default "
            "method learns it."
        )
    if not (hasattr(rho, "logpdf") or (hasattr(rho, "owner") and rho.ndim == 0)):
        raise DataError(
            f"With method='pymc', rho is a prior such as pm.Beta.dist(4, 2), not {rho!r}. To fix "
            "its value use method='plugin'."
        )
    if structure not in ONE_PARAMETER:
        raise DataError(f"A prior on rho needs one of the structures {listing(ONE_PARAMETER)}.")
    return rho


def impute(data: Any, m: int = 20, *, seed: Seed = None, **options: Any) -> xr.Dataset:
    """Fill a table's gaps `m` times: `fit`, then `Model.impute`.

    Parameters
    ----------
    data
        A pandas or polars frame, a 2-D array, or an xarray Dataset or DataArray. It is never
        modified.
    m
        The number of completed datasets.
    seed
        A number or a `numpy.random.Generator`. Without one, each call gives fresh draws.
    **options
        Any option of `fit` or of `Model.impute`.

    Returns
    -------
    xarray.Dataset
        The stack: one variable per column, with dimensions (imputation, row) where the column
        had gaps and (row,) where it had none. For long data, the subject and the visit take the
        place of `row`.

    Examples
    --------
    >>> import mi_copula as mic
    >>> stack = mic.impute(mic.datasets.trial(), m=20, seed=1)
    >>> stack["week12"].dims, stack["age"].dims
    (('imputation', 'row'), ('row',))
    """
    require_count("m", m)
    for option in options:
        require_choice("option", option, [*FIT_OPTIONS, *IMPUTE_OPTIONS])
    later = {name: options.pop(name) for name in IMPUTE_OPTIONS if name in options}
    read_strategy(later.get("strategy", "MAR"))
    seed, whole = resolve_seed(seed), options.get("subsample") is None
    if not is_partitioned(data):
        data = as_frame(data)
        check_stack(data, m)
    model = fit(data, seed=seed, **options)
    return model.impute(None if whole and not is_partitioned(data) else data, m, seed=seed, **later)
