"""The keys `predictors`, `crossing`, `responses`, `blocks` and `clustering`: the regressions."""

from typing import Any

import numpy as np

from mi_copula._copula.dependence.structures import FACTOR, NOMINAL, STRUCTURES, UNORDERED
from mi_copula._data.columns.schema import Schema
from mi_copula._io.saved.models.equations import (
    PRIORS,
    read_equation,
    read_terms,
    store_equation,
    store_terms,
)
from mi_copula._io.saved.models.margins import read_margin, store_margins
from mi_copula._io.saved.models.stored import Stored
from mi_copula._model.clusters.arranging import schema_at
from mi_copula._model.clusters.clustering import Clustering, Effect, Level
from mi_copula._model.dependence import Dependence, Product
from mi_copula._model.predictors import Crossing, Predictor
from mi_copula._model.specification import Response, Specification

_BLOCKS = STRUCTURES | {"unordered": UNORDERED, "nominal": NOMINAL, "factor": FACTOR}


def _names(codes: tuple[int, ...], known: dict[str, int]) -> list[str]:
    names = {code: name for name, code in known.items()}
    return [names[code] for code in codes]


def store_specification(specification: Specification, into: Stored) -> None:
    """Everything but the columns. Visits that share a margin point to one entry."""
    margins = {id(response.margin): response.margin for response in specification.responses}
    places, crossing = {key: k for k, key in enumerate(margins)}, specification.crossing
    dependence = specification.dependence
    store_margins(list(margins.values()), into)
    into.description |= {
        "predictors": [_store_predictor(predictor) for predictor in specification.predictors],
        "crossing": crossing
        and {
            "columns": list(crossing.columns),
            "cells": crossing.cells.tolist(),
            "centres": crossing.centres.tolist(),
            "priors": _names(crossing.classes, PRIORS),
        },
        "responses": [
            {
                "column": response.column,
                "margin": places[id(response.margin)],
                "first_latent": response.first,
                "block": response.block,
                "time": response.time,
                "shared_shape": None if response.family < 0 else response.family,
                "leads": response.leads,
                "is_copy": response.is_copy,
            }
            for response in specification.responses
        ],
        "dependence": {
            "copula": dependence.copula,
            "products": [list(product) for product in dependence.products],
            "informants": list(dependence.informants),
            "reason": dependence.reason,
            "is_low_rank": dependence.is_low_rank,
        },
        "tied": list(specification.tied),
        "blocks": _names(specification.structures, _BLOCKS),
        "equations": [store_equation(equation) for equation in specification.equations],
    }
    store_terms(specification.terms, into)
    into.description["clustering"] = (own := specification.clustering) and {
        "effects": [list(effect) for effect in own.effects],
        "centred": list(own.centred),
        "levels": [
            _store_level(level, f"level{k}_", into) for k, level in enumerate(own.levels, 1)
        ],
    }


def _store_level(level: Level, prefix: str, into: Stored) -> dict[str, Any]:
    part = Stored()
    if level.columns:
        store_specification(level.columns, part)
    return {
        "terms": level.terms.tolist(),
        "noise": level.noise.tolist(),
        "scales": level.scales.tolist(),
        "size": list(level.size),
        "columns": into.put_part(prefix, part) or None,
    }


def _read_clustering(stored: Stored, schema: Schema) -> Clustering | None:
    if not (about := stored.description.get("clustering")):
        return None
    levels = (
        Level(
            np.array(entry["terms"], np.int64),
            np.array(entry["noise"], float),
            np.array(entry["scales"], float),
            tuple(entry["size"]),
            entry["columns"]
            and read_specification(
                stored.part(f"level{k}_", entry["columns"]), schema_at(schema, k)
            ),
        )
        for k, entry in enumerate(about["levels"], 1)
    )
    effects = tuple(Effect(*each) for each in about["effects"])
    return Clustering(effects, tuple(levels), tuple(about["centred"]))


def _store_predictor(predictor: Predictor) -> dict[str, Any]:
    return {
        "column": predictor.column,
        "linear": predictor.linear,
        "score_values": predictor.score_knots[0].tolist(),
        "scores": predictor.score_knots[1].tolist(),
        "indicated_levels": predictor.levels.tolist(),
        "centres": predictor.centres.tolist(),
        "scales": predictor.scales.tolist(),
        "priors": _names(predictor.classes, PRIORS),
        "group_levels": predictor.seen.tolist(),
    }


def read_specification(stored: Stored, schema: Schema) -> Specification:
    """Undo `store_specification`."""
    about = stored.description
    margins = [read_margin(entry, stored) for entry in about["margins"]]
    responses = tuple(
        Response(
            column=entry["column"],
            margin=margins[entry["margin"]],
            first=entry["first_latent"],
            block=entry["block"],
            time=entry["time"],
            family=-1 if entry["shared_shape"] is None else entry["shared_shape"],
            leads=entry["leads"],
            is_copy=entry["is_copy"],
        )
        for entry in about["responses"]
    )
    return Specification(
        schema=schema,
        predictors=tuple(map(_read_predictor, about["predictors"])),
        responses=responses,
        structures=tuple(_BLOCKS[name] for name in about["blocks"]),
        separate="options" in about and about["options"]["separate"],
        clustering=_read_clustering(stored, schema),
        crossing=about["crossing"] and _read_crossing(about["crossing"]),
        terms=read_terms(stored),
        equations=tuple(map(read_equation, about["equations"])),
        tied=tuple(about.get("tied", ())),
        dependence=_read_dependence(about["dependence"]) if "dependence" in about else Dependence(),
    )


def _read_dependence(entry: dict[str, Any]) -> Dependence:
    products = tuple(Product(*each) for each in entry["products"])
    informants, is_low_rank = tuple(entry["informants"]), entry.get("is_low_rank", False)
    return Dependence(entry["copula"], products, informants, entry["reason"], is_low_rank)


def _read_predictor(entry: dict[str, Any]) -> Predictor:
    return Predictor(
        column=entry["column"],
        linear=entry["linear"],
        score_knots=np.array([entry["score_values"], entry["scores"]], float),
        levels=np.array(entry["indicated_levels"], float),
        centres=np.array(entry["centres"], float),
        scales=np.array(entry["scales"], float),
        classes=tuple(PRIORS[name] for name in entry["priors"]),
        seen=np.array(entry["group_levels"], float),
    )


def _read_crossing(entry: dict[str, Any]) -> Crossing:
    cells, centres = (np.array(entry[key], float) for key in ("cells", "centres"))
    return Crossing(
        tuple(entry["columns"]), cells, centres, tuple(PRIORS[k] for k in entry["priors"])
    )
