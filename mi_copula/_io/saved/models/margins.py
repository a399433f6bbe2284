"""The key `margins`, and the arrays `margin_*`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.margins.categories import NominalMargin, OrdinalMargin
from mi_copula._copula.margins.fixed import DistributionMargin, EmpiricalMargin, NormalMargin
from mi_copula._copula.margins.flexible import FlexibleMargin
from mi_copula._copula.margins.grid import Grid
from mi_copula._copula.margins.margin import Margin, ShapePrior
from mi_copula._copula.margins.outcomes import FactorMargin, LinearMargin, Scale
from mi_copula._io.saved.models.columns import read_support, store_support
from mi_copula._io.saved.models.stored import Stored
from mi_copula._io.saved.models.values import option_from_json, option_to_json

# Each array of the shapes' priors: its dimensions, and the field that it holds.
_PRIORS = {
    "margin_log_widths": ("learned_margin segment", "base"),
    "margin_basis": ("learned_margin segment margin_shape", "basis"),
    "margin_is_heavy": ("learned_margin margin_shape", "heavy"),
    "margin_start": ("learned_margin margin_shape", "start"),
    "margin_observed_knots": ("learned_margin margin_knot", "observed"),
}


def store_margins(margins: Sequence[Margin], into: Stored) -> None:
    """Margins with a shape to learn, and empirical ones, each have a row in their arrays."""
    priors: list[ShapePrior] = []
    tables: list[tuple[Floats, Floats]] = []
    into.description["margins"] = [_entry(margin, priors, tables) for margin in margins]
    for name, (dims, field) in _PRIORS.items():
        into.put_padded(name, dims, [getattr(prior, field) for prior in priors])
    into.put_padded("margin_values", "empirical_margin value", [values for values, _ in tables])
    into.put_padded("margin_counts", "empirical_margin value", [counts for _, counts in tables])


def _entry(
    margin: Margin, priors: list[ShapePrior], tables: list[tuple[Floats, Floats]]
) -> dict[str, Any]:
    match margin:
        case FlexibleMargin(grid, prior):
            priors.append(prior)
            return {
                "kind": "flexible",
                "row": len(priors) - 1,
                "points": grid.points.tolist(),
                "support": store_support(grid.support),
                "half_step": grid.half_step,
                "soft_bounds": grid.walled,
            }
        case OrdinalMargin(levels, prior):
            priors.append(prior)
            return {"kind": "ordinal", "row": len(priors) - 1, "levels": levels.tolist()}
        case NominalMargin(levels):
            return {"kind": "nominal", "levels": levels.tolist()}
        case NormalMargin(mean, sd):
            return {"kind": "normal", "mean": mean, "sd": sd}
        case EmpiricalMargin(levels, counts, ties_as_points):
            tables.append((levels, counts))
            return {"kind": "empirical", "row": len(tables) - 1, "ties_as_points": ties_as_points}
        case DistributionMargin(distribution):
            return {"kind": "scipy", "distribution": option_to_json(distribution)}
        case FactorMargin(scale):
            return {"kind": "factor", **_store_scale(scale)}
        case LinearMargin(scale, line, is_open):
            shape = {"mean": line.mean, "sd": line.sd, "open_ends": is_open}
            return {"kind": "linear", **_store_scale(scale), **shape}
    raise TypeError(f"{type(margin).__name__} has no stored form")


def read_margin(entry: dict[str, Any], stored: Stored) -> Margin:
    """Undo `store_margins` for one entry."""
    match entry["kind"]:
        case "flexible":
            points, support = np.array(entry["points"], float), read_support(entry["support"])
            grid = Grid(points, support, entry["half_step"], entry["soft_bounds"])
            return FlexibleMargin(grid, _read_prior(stored, entry["row"]))
        case "ordinal":
            return OrdinalMargin(
                np.array(entry["levels"], float), _read_prior(stored, entry["row"])
            )
        case "nominal":
            return NominalMargin(np.array(entry["levels"], float))
        case "normal":
            return NormalMargin(entry["mean"], entry["sd"])
        case "empirical":
            table = (
                stored.unpadded(name, entry["row"]) for name in ("margin_values", "margin_counts")
            )
            return EmpiricalMargin(next(table), next(table), entry["ties_as_points"])
        case "factor":
            return FactorMargin(_read_scale(entry))
        case "linear":
            line = NormalMargin(entry["mean"], entry["sd"])
            return LinearMargin(_read_scale(entry), line, tuple(entry["open_ends"]))
    return DistributionMargin(option_from_json(entry["distribution"]))


def _read_prior(stored: Stored, row: int) -> ShapePrior:
    parts = {field: stored.unpadded(name, row) for name, (_, field) in _PRIORS.items()}
    return ShapePrior(**parts | {"heavy": parts["heavy"] > 0})


def _store_scale(scale: Scale) -> dict[str, Any]:
    return {
        "points": scale.column.tolist(),
        "response_at_points": scale.responses.tolist(),
        "has_levels": scale.has_levels,
        "support": store_support(scale.support),
    }


def _read_scale(entry: dict[str, Any]) -> Scale:
    points, responses = (np.array(entry[key], float) for key in ("points", "response_at_points"))
    return Scale(points, responses, entry["has_levels"], read_support(entry["support"]))
