"""The keys `options` and `long`: what the user asked for."""

from collections.abc import Hashable, Sequence
from typing import Any

from mi_copula._base.errors import DataError
from mi_copula._data.columns.design import Design
from mi_copula._data.columns.roles import Roles
from mi_copula._data.labels import from_json, to_json
from mi_copula._data.tables.panel import Panel
from mi_copula._io.saved.models.values import (
    array_from_json,
    array_to_json,
    labels_from_json,
    labels_to_json,
    option_from_json,
    option_to_json,
)
from mi_copula._model.settings import Analysis, Settings, Unsaved


def store_options(settings: Settings) -> dict[str, Any]:
    """The key `options`."""
    roles = settings.roles
    return {
        "analysis": [list(each) for each in settings.analyses],
        "copula": settings.copula,
        "method": settings.method,
        "structure": settings.structure,
        "separate": settings.separate,
        "seed": settings.seed,
        "rho": _if_possible(settings.rho),
        "sampler": {name: _if_possible(value) for name, value in settings.sampler.items()},
        "pymc_additions": list(settings.additions),
        "group": labels_to_json(roles.group),
        "ignore": labels_to_json(roles.ignore),
        **{option: labels_to_json(labels) for option, labels in roles.design._asdict().items()},
        "repeated": [labels_to_json(family) for family in roles.families],
        "outcomes": roles.outcomes,
        "quantities": [[to_json(k), labels_to_json(each)] for k, each in roles.quantities.items()],
        "times": list(roles.times),
        "time_unit": roles.interval,
        "types": [[to_json(label), kind] for label, kind in roles.types.items()],
        "bounds": [[to_json(label), labels_to_json(ends)] for label, ends in roles.bounds.items()],
        "margins": [
            [to_json(k), option_to_json(v)] for k, v in settings.margins.items() if v != "auto"
        ],
    }


def _if_possible(value: Any) -> Any:
    """PyMC's own objects cannot be stored, and are needed only to fit again."""
    try:
        return option_to_json(value)
    except DataError:
        return option_to_json(Unsaved(str(value)))


def read_options(
    stored: dict[str, Any], panel: Panel | None, labels: Sequence[Hashable]
) -> Settings:
    """Undo `store_options`, for a table with these columns."""
    roles = Roles(
        families=tuple(map(labels_from_json, stored["repeated"])),
        group=labels_from_json(stored["group"]),
        ignore=labels_from_json(stored["ignore"]),
        types={from_json(label): kind for label, kind in stored["types"]},
        bounds={
            from_json(k): (from_json(low), from_json(high)) for k, (low, high) in stored["bounds"]
        },
        times=tuple(stored["times"]),
        interval=stored["time_unit"],
        outcomes=stored["outcomes"],
        quantities={from_json(name): labels_from_json(each) for name, each in stored["quantities"]},
        design=Design(*(labels_from_json(stored.get(option, [])) for option in Design._fields)),
    )
    margins = {from_json(label): option_from_json(choice) for label, choice in stored["margins"]}
    return Settings(
        roles=roles,
        margins=dict.fromkeys(labels, "auto") | margins,
        structure=stored["structure"],
        method=stored["method"],
        rho=option_from_json(stored["rho"]),
        sampler={name: option_from_json(value) for name, value in stored["sampler"].items()},
        seed=stored["seed"],
        separate=stored["separate"],
        panel=panel,
        additions=tuple(stored["pymc_additions"]),
        analyses=tuple(Analysis(*pair) for pair in stored["analysis"]),
        copula=stored.get("copula", "gaussian"),
    )


def store_panel(panel: Panel) -> dict[str, Any]:
    """The key `long`."""
    return {
        "id": labels_to_json(panel.id),
        "time": to_json(panel.time),
        "outcome": labels_to_json(panel.outcomes),
        "group": labels_to_json(panel.group),
        "subject_covariates": labels_to_json(panel.constants),
        "design": labels_to_json(panel.design),
        "by_visit": [[to_json(label), list(names)] for label, names in panel.families.items()],
        "for_rules": [
            [to_json(label), labels_to_json(names)] for label, names in panel.others.items()
        ],
        "visits": array_to_json(panel.visits),
    }


def read_panel(stored: dict[str, Any]) -> Panel:
    """Undo `store_panel`."""
    return Panel(
        id=labels_from_json(stored["id"]),
        time=from_json(stored["time"]),
        outcomes=labels_from_json(stored["outcome"]),
        group=labels_from_json(stored["group"]),
        constants=labels_from_json(stored["subject_covariates"]),
        families={from_json(label): tuple(names) for label, names in stored["by_visit"]},
        visits=array_from_json(stored["visits"]),
        others={from_json(k): labels_from_json(names) for k, names in stored.get("for_rules", ())},
        design=labels_from_json(stored.get("design", [])),
    )
