"""Choose each column's margin from its kind and the `margins` option."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, listing, require_choice
from mi_copula._copula.margins.categories import NominalMargin, OrdinalMargin
from mi_copula._copula.margins.fixed import DistributionMargin, EmpiricalMargin, NormalMargin
from mi_copula._copula.margins.flexible import FlexibleMargin
from mi_copula._copula.margins.margin import Margin
from mi_copula._data.columns.coding import LabelCoding
from mi_copula._data.columns.roles import column_dict
from mi_copula._data.columns.schema import Column

_NAMED = ("auto", "normal", "empirical")
# The margin of a column that copies another: its support, but no shape to learn.
STRAIGHT = "straight"
_NONE = np.zeros((0, 2))


def read_margins(margins: Any, columns: Sequence[Column]) -> dict[Hashable, Any]:
    """The option for each column. Categories keep their own model, whatever it says."""
    if isinstance(margins, Mapping):
        labels = pd.Index([column.label for column in columns], tupleize_cols=False)
        given, default = column_dict("margins", margins, labels), "auto"
    else:
        given, default = {}, margins
    for choice in (default, *given.values()):
        if not (hasattr(choice, "cdf") and hasattr(choice, "isf")):
            require_choice("margin", choice, _NAMED)
    chosen = {}
    for column in columns:
        family = [c.label for c in columns if c.family is not None and c.family == column.family]
        # A choice for some visits of a repeated measure holds for the others too.
        own = given.get(column.label, next((given[k] for k in family if k in given), default))
        is_category = isinstance(column.coding, LabelCoding) or column.is_group
        is_category |= column.declared and column.kind in ("binary", "ordinal", "nominal")
        chosen[column.label] = "auto" if is_category else own
    return chosen


def scipy_family(name: str) -> Any:
    """The family of `scipy.stats` with this name, or None."""
    if name in _NAMED:
        return None
    from scipy import stats

    family = getattr(stats, name, None)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def margin_name(choice: Any) -> str:
    """A choice of margin in words."""
    if not hasattr(choice, "dist"):
        return str(getattr(choice, "name", choice))
    arguments = [f"{value:g}" for value in choice.args]
    arguments += [f"{key}={value:g}" for key, value in choice.kwds.items()]
    return f"{choice.dist.name}({', '.join(arguments)})"


def fit_margin(
    members: Sequence[Column],
    choice: Any,
    observed: Floats,
    ties_as_points: bool = False,
    censored: Floats = _NONE,
) -> Margin:
    """The margin of one column, or of repeated measures from their pooled `observed` values.

    `censored` has the two limits of each value that is known only by them.
    """
    kind, name = members[0].kind, listing(column.label for column in members)
    if choice == "normal":
        return NormalMargin.fit(observed)
    if choice == "empirical":
        if len(censored):
            raise DataError(
                f"Column {name} is `censored`, and an empirical margin has no values beyond the "
                "limit. Leave it out of `margins`."
            )
        return EmpiricalMargin.fit(observed, ties_as_points)
    if choice == STRAIGHT:
        return FlexibleMargin.fit(observed, members[0].support, straight=True)
    if choice != "auto":
        return _distribution_margin(name, choice, observed, censored)
    if kind == "nominal":
        return NominalMargin.fit(observed)
    if kind in ("binary", "ordinal"):
        return OrdinalMargin.fit(observed)
    return FlexibleMargin.fit(observed, members[0].support, beyond=count_beyond(observed, censored))


def count_beyond(observed: Floats, censored: Floats) -> tuple[int, int]:
    """How many `censored` values lie below the `observed` ones, and how many above."""
    if not len(censored):
        return 0, 0
    lowest, middle, highest = np.nanquantile(observed, [0.0, 0.5, 1.0])
    below = (censored[:, 0] < lowest) & (censored[:, 1] <= middle)
    above = (censored[:, 1] > highest) & (censored[:, 0] >= middle)
    return int(below.sum()), int(above.sum())


def _distribution_margin(
    name: str, choice: Any, observed: Floats, censored: Floats
) -> DistributionMargin:
    frozen = choice if hasattr(choice, "dist") else _fit_family(name, choice, observed, censored)
    margin = DistributionMargin(frozen)
    with np.errstate(all="ignore"):
        low, high = frozen.support()
        possible = frozen.logpmf(observed) > -np.inf if margin.discrete else observed >= low
    wrong = observed[~(possible & (observed <= high))]
    if len(wrong):
        raise DataError(
            f"Column {name} has the value {wrong[0]:g}, which its {frozen.dist.name} margin "
            "cannot take. Choose another margin."
        )
    return margin


def known_parameters(choice: Any, observed: Floats) -> dict[str, float]:
    """The parameters of a continuous `scipy.stats` distribution that are not to be estimated.

    A frozen one has them all. A family on the positive numbers starts at zero if the data are
    positive, since its free location has an unbounded likelihood.
    """
    if hasattr(choice, "dist"):
        names = [*(choice.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        return {
            "loc": 0.0,
            "scale": 1.0,
            **dict(zip(names, choice.args, strict=False)),
            **choice.kwds,
        }
    return {"loc": 0.0} if choice.a == 0 and choice.b == np.inf and observed.min() > 0 else {}


def _fit_family(name: str, family: Any, observed: Floats, censored: Floats) -> Any:
    """The maximum-likelihood member of a `scipy.stats` family."""
    from scipy import stats

    try:
        with np.errstate(all="ignore"):
            if hasattr(family, "pmf"):
                most = 10.0 * observed.max() + 100.0
                ranges = dict.fromkeys(family.shapes.split(", "), (0.0, most))
                search = _seeded_search
                return family(*stats.fit(family, observed, ranges, optimizer=search).params)
            held = {f"f{key}": value for key, value in known_parameters(family, observed).items()}
            data = stats.CensoredData(observed, interval=censored) if len(censored) else observed
            return family(*family.fit(data, **held))
    except (ValueError, RuntimeError) as error:
        raise DataError(
            f"The {family.name} family could not be fitted to column {name} ({error}). "
            "Give a frozen distribution, or another margin."
        ) from error


def _seeded_search(*args: Any, **options: Any) -> Any:
    from scipy.optimize import differential_evolution

    return differential_evolution(*args, seed=np.random.default_rng(0), tol=1e-8, **options)
