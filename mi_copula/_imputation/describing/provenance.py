"""The record of how a stack was made, as JSON."""

from typing import Any

import numpy as np

from mi_copula._base.software import software_versions
from mi_copula._data.labels import to_json
from mi_copula._imputation.describing.parameters import describe_copula
from mi_copula._imputation.describing.summary import column_table
from mi_copula._imputation.dropout.events import Events
from mi_copula._imputation.fitted import Fitted
from mi_copula._model.margin_choice import margin_name
from mi_copula._model.settings import Settings
from mi_copula._rules.rulebook import Rulebook
from mi_copula._version import __version__


def _plain(value: Any) -> Any:
    """Numbers and None as they are, and anything else as text."""
    if isinstance(value, int | float | list | tuple | np.ndarray | np.generic):
        array = np.asarray(value)
        if array.dtype != object:
            return array.tolist()
    return None if value is None else str(value)


def describe_fit(fitted: Fitted) -> dict[str, Any]:
    """The options of a fit, how it treated each column, and how well it converged."""
    posterior = fitted.posterior
    mixing = posterior.convergence if posterior else None
    return {
        "version": __version__,
        "software": software_versions(),
        "options": {**_describe_options(fitted.settings), "skippable": _skippable(fitted)},
        "fit_seed": fitted.settings.seed,
        "copula": describe_copula(fitted),
        "structure": posterior and posterior.structure,
        "treatment": [[str(label), *row] for label, *row in column_table(fitted).itertuples()],
        "convergence": mixing and {**vars(mixing), "converged": mixing.converged},
        "rules": [[rule.origin, str(rule)] for rule in fitted.settings.rules.listed],
        "remarks": fitted.profile.remarks,
    }


def _skippable(fitted: Fitted) -> list[Any]:
    """The columns that stay empty where they do not apply."""
    book = Rulebook(fitted.settings.rules, fitted.specification.schema)
    rules = (*book.gates.items(), *book.derived.items())
    return list(map(to_json, dict.fromkeys(r.name for k, r in rules if book.may_be_empty(k))))


def describe_assumptions(events: Events | None, reference: Any, delta: Any) -> dict[str, Any]:
    """What was assumed of the dropouts. Listed events are only counted, by strategy."""
    return {
        "strategy": events.others if events else "MAR",
        "reference": to_json(dict(reference) if hasattr(reference, "keys") else reference),
        "events": events.listed if events else {},
        "delta": _plain(delta.T.to_dict() if hasattr(delta, "to_dict") else delta),
    }


def _describe_options(settings: Settings) -> dict[str, Any]:
    """Those given by column become lists of (column, value) pairs."""
    roles, margins, rho, panel = settings.roles, settings.margins, settings.rho, settings.panel
    named = {label: margin_name(choice) for label, choice in margins.items() if choice != "auto"}
    lists = {"group": roles.group, "ignore": roles.ignore, **roles.design._asdict()}
    if panel:
        lists |= {"id": panel.id, "time": (panel.time,), "outcome": panel.outcomes}
        lists["subject_covariates"] = panel.constants
        lists["varying_covariates"] = tuple(panel.families)[: -len(panel.outcomes)]
    else:
        lists["repeated"] = roles.families[0] if roles.families else ()
    return {
        "analysis": [list(each) for each in settings.analyses],
        "rules": "auto" if settings.rules.searched else "declared",
        "stated_rules": [
            [rule.origin, to_json(rule.name), {k: to_json(v) for k, v in rule.options.items()}]
            for rule in settings.rules.listed
        ],
        "method": settings.method,
        "copula": settings.copula,
        "structure": settings.structure,
        "separate": settings.separate,
        "rho": margin_name(rho) if hasattr(rho, "logpdf") else _plain(rho),
        "sampler": {key: _plain(value) for key, value in settings.sampler.items()},
        **{option: [to_json(label) for label in labels] for option, labels in lists.items()},
        "quantities": [
            [to_json(name), [to_json(label) for label in family]]
            for name, family in zip(roles.quantities, roles.families, strict=False)
        ],
        "types": [[to_json(label), kind] for label, kind in roles.types.items()],
        "bounds": [[to_json(k), list(map(to_json, pair))] for k, pair in roles.bounds.items()],
        "margins": [[to_json(label), name] for label, name in named.items()],
    }
