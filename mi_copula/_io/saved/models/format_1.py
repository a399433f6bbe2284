"""Convert a model of format 1 to format 2.

Format 1 is a tree of the classes of the release that wrote it. The variable `tree` is JSON: a list
of `objects`, each an array, a frame, or a class's name with its fields, and the `root` among them.
Arrays point into the variable `bytes`. Every name here belongs to one of the two formats and not to
the code, so this file need never change.
"""

import json
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from mi_copula._data.labels import from_json, to_json
from mi_copula._io.saved.models.rows import store_variables
from mi_copula._io.saved.models.stored import Stored
from mi_copula._io.saved.models.values import array_to_json, labels_to_json, option_to_json

_BLOCKS = "auto unstructured cs ar1 banded toeplitz cs+ar1 unordered nominal".split()  # noqa: SIM905
_PRIORS = ["wide", "main", "detail", "many_levels"]


def migrate(dataset: xr.Dataset) -> Stored:
    """The same model in format 2, less the `profile`, which follows from the table."""
    old, new = _read_tree(dataset), Stored()
    if old.class_ != "Fitted":
        raise ValueError(f"it holds a {old.class_!r}")
    specification, panel = old.specification, old.settings.panel
    margins = {id(response.margin): response.margin for response in specification.responses}
    new.description = {
        "options": _options(old.settings),
        "long": panel and _long(panel),
        "is_subsample": old.is_subsample,
        "columns": [_column(column) for column in specification.schema.columns],
        "data_notes": specification.schema.notes,
        "notes": old.notes,
        "predictors": [_predictor(predictor) for predictor in specification.predictors],
        "crossing": None,
        "responses": [_response(each, list(margins)) for each in specification.responses],
        "terms": _terms(specification),
        "equations": [],
        "blocks": [_BLOCKS[code] for code in specification.structures],
        "margins": _margins(list(margins.values()), new),
        "posterior": old.posterior and _posterior(old.posterior, new),
    }
    columns, coordinates, attributes = old.long or old.frame
    variables = {name: xr.Variable(*pair) for name, pair in (columns | coordinates).items()}
    store_variables(variables, attributes["mi_copula"], new)
    return new


def _read_tree(dataset: xr.Dataset) -> Any:
    """The root, with a plain namespace for each instance of a class."""
    tree, data = json.loads(dataset["tree"].values.tobytes()), dataset["bytes"].values
    objects: list[Any] = []

    def read(node: Any) -> Any:
        match node:
            case {"object": place}:
                return objects[place]
            case {"scalar": array}:
                return read(array)[0]
            case {"dict": items}:
                return dict(read(items))
            case {"tuple": items}:
                return tuple(map(read, items))
            case {"list": items}:
                return list(map(read, items))
            case {"distribution": pair}:
                return SimpleNamespace(class_="distribution", pair=read(pair))
            case {"frame": parts}:
                return read(parts)
            case {"class": name, "fields": fields}:
                return SimpleNamespace(class_=name, **{k: read(v) for k, v in fields.items()})
            case {"cells": cells}:
                return np.fromiter(map(from_json, cells), object, len(cells))
            case {"dtype": dtype, "shape": shape, "span": [start, stop]}:
                return data[start:stop].copy().view(dtype).reshape(shape)
        return from_json(node)

    for node in tree["objects"]:
        objects.append(read(node))
    return read(tree["root"])


def _option(value: Any) -> Any:
    if not isinstance(value, SimpleNamespace):
        return option_to_json(value)
    if value.class_ == "Unsaved":
        return {"unsaved": value.description}
    name, frozen = value.pair
    given = dict(zip(("arguments", "keywords"), map(option_to_json, frozen or ()), strict=False))
    return {"scipy": name, **given}


def _options(settings: Any) -> dict[str, Any]:
    roles = settings.roles
    return {
        **{key: getattr(settings, key) for key in ("method", "structure", "separate", "seed")},
        **{key: labels_to_json(getattr(roles, key)) for key in ("group", "ignore")},
        "rho": _option(settings.rho),
        "sampler": {name: _option(value) for name, value in settings.sampler.items()},
        "margins": [[to_json(label), _option(value)] for label, value in settings.margins.items()],
        "repeated": list(map(labels_to_json, roles.families)),
        "types": list(map(labels_to_json, roles.types.items())),
        "bounds": [[to_json(label), labels_to_json(ends)] for label, ends in roles.bounds.items()],
        **{"outcomes": roles.outcomes, "times": roles.times, "time_unit": roles.interval},
        **{"quantities": [], "pymc_additions": [], "analysis": []},
    }


def _long(panel: Any) -> dict[str, Any]:
    lists = {"id": panel.id, "outcome": panel.outcomes, "group": panel.group}
    lists["subject_covariates"] = panel.constants
    return {
        **{key: labels_to_json(labels) for key, labels in lists.items()},
        **{"time": to_json(panel.time), "visits": array_to_json(panel.visits)},
        "by_visit": [[to_json(label), names] for label, names in panel.families.items()],
    }


def _column(column: Any) -> dict[str, Any]:
    coding, stored = column.coding, dict[str, Any](kind="numbers")
    if coding.class_ == "LabelCoding":
        stored = {
            "kind": "labels",
            "labels": labels_to_json(coding.labels),
            "ordered": coding.ordered,
        }
    elif coding.class_ == "TimeCoding":
        stored = {"kind": "times", "step": coding.step}
        stored["origin"] = array_to_json(np.array([coding.origin]))
    return {
        **{key: getattr(column, key) for key in ("declared", "gaps", "is_group", "visit", "time")},
        **{"label": to_json(column.label), "type": column.kind, "repeated": column.family},
        **{"coding": stored, "support": _support(column.support)},
    }


def _support(support: Any) -> dict[str, Any]:
    ends = {
        key: end if np.isfinite(end := getattr(support, key)) else None for key in ("low", "high")
    }
    return ends | {"whole": support.whole, "masses": support.masses, "least": 0.0}


def _predictor(predictor: Any) -> dict[str, Any]:
    return {
        **{key: getattr(predictor, key) for key in ("column", "linear", "centres", "scales")},
        **{"score_values": predictor.score_knots[0], "scores": predictor.score_knots[1]},
        **{"indicated_levels": predictor.levels, "group_levels": predictor.seen},
        "priors": [_PRIORS[code] for code in predictor.classes],
    }


def _response(response: Any, margins: list[int]) -> dict[str, Any]:
    return {
        **{key: getattr(response, key) for key in ("column", "block", "time", "is_copy")},
        **{"first_latent": response.first, "leads": response.terms > 0},
        "margin": margins.index(id(response.margin)),
        "shared_shape": response.family if response.family >= 0 else None,
    }


def _terms(specification: Any) -> dict[str, Any] | None:
    """A leading column had its scaled value or, if it was ordinal, an indicator of each level."""
    nodes, members = list[Any](), list[Any]()
    for response in (each for each in specification.responses if each.terms):
        name, column = repr(specification.schema.columns[response.column].label), len(nodes)
        nodes.append(["column", response.column, 0, 0, 0])
        term = {"name": name, "centre": 0.0, "scale": 1.0, "first_block": response.block + 1}
        if response.terms == 1:
            points = response.margin.grid.points
            term |= {"centre": np.median(points), "scale": (points[-2] - points[1]) / 6.0 or 1.0}
            members.append(term | {"node": column, "prior": "main"})
        for level in response.margin.levels if response.terms > 1 else ():
            nodes += [["constant", 0, 0, 0, level], ["equal", column, len(nodes), 0, 0]]
            members.append(term | {"node": len(nodes) - 1, "prior": "detail"})
    return {"nodes": nodes, "members": members} if nodes else None


def _margins(margins: list[Any], new: Stored) -> list[dict[str, Any]]:
    entries, priors, tables = list[Any](), list[Any](), list[Any]()
    for margin in margins:
        kind = margin.class_.removesuffix("Margin").lower()
        entry = vars(margin) | {"kind": kind}
        if kind in ("flexible", "ordinal"):
            entry["row"] = len(priors)
            priors.append(margin.prior)
        if kind == "flexible":
            grid = margin.grid
            entry |= vars(grid) | {"support": _support(grid.support), "soft_bounds": grid.walled}
        elif kind == "empirical":
            entry["row"] = len(tables)
            tables.append(margin)
        elif kind == "distribution":
            entry = {"kind": "scipy", "distribution": _option(margin.distribution)}
        entries.append(entry)
    for name, dims, parts in (
        ("log_widths", "learned_margin segment", [each.base for each in priors]),
        ("basis", "learned_margin segment margin_shape", [each.basis for each in priors]),
        ("is_heavy", "learned_margin margin_shape", [each.heavy for each in priors]),
        ("start", "learned_margin margin_shape", [each.start for each in priors]),
        ("observed_knots", "learned_margin margin_knot", [each.observed for each in priors]),
        ("values", "empirical_margin value", [each.levels for each in tables]),
        ("counts", "empirical_margin value", [each.counts for each in tables]),
    ):
        new.put_padded(f"margin_{name}", dims, parts)
    return entries


def _posterior(posterior: Any, new: Stored) -> dict[str, Any]:
    strata = posterior.draws, *posterior.draws.others
    for name, last in ("coefficients", "term"), ("covariance", "other_latent"):
        values = np.stack([getattr(each, name) for each in strata], axis=2)
        new.put(name, f"chain draw stratum latent {last}", values)
    new.put("knots", "chain draw latent knot", posterior.draws.knots)
    for name, values in getattr(posterior, "statistics", {}).items():
        new.put(f"sample_stats_{name}", "chain draw", values)
    states = [vars(state) | vars(state.hyper) for state in getattr(posterior, "states", ())]
    for name, field, dims in (
        ("shape", "shape", "latent shape"),
        ("anchor", "anchor", "latent shape"),
        ("shared_shape", "shared", "shared_shape shape"),
        ("knots", "knots", "latent knot"),
        ("structure", "cubes", "stratum block structure_parameter"),
        ("log_scales", "deviations", "stratum latent"),
        ("precisions", "precisions", "stratum block regressor"),
        ("rates", "rates", "stratum block prior_class"),
    ):
        if states:
            new.put(f"state_{name}", f"chain {dims}", [state[field] for state in states])
    mixing = posterior.convergence and vars(posterior.convergence)
    about = {"structure": posterior.structure, "notes": posterior.notes, "convergence": mixing}
    return about | {"fewest_passes": 10}
