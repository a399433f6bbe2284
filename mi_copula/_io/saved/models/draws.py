"""The key `posterior`, with the arrays of draws, chain states and sampler statistics."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._copula.low_rank.network import Graph, Network
from mi_copula._inference.convergence import Convergence, Track
from mi_copula._inference.draws import ClassDraws, Draws, LevelDraws
from mi_copula._inference.gibbs.low_rank.sampling import LowRankPosterior
from mi_copula._inference.gibbs.mixture.regressions import Mixture
from mi_copula._inference.gibbs.mixture.sampling import MixturePosterior
from mi_copula._inference.gibbs.regression import Hyperparameters
from mi_copula._inference.gibbs.sampling import DetachedPosterior, GibbsPosterior
from mi_copula._inference.gibbs.sweep import State
from mi_copula._inference.posterior import FinishedPosterior, NutsPosterior, Posterior
from mi_copula._io.saved.models.stored import Stored
from mi_copula._model.specification import Specification

# Each array of the chains' states: its dimensions after the chain, and the field that it holds.
_STATE = {
    "state_shape": ("latent shape", "shape"),
    "state_anchor": ("latent shape", "anchor"),
    "state_shared_shape": ("shared_shape shape", "shared"),
    "state_knots": ("latent knot", "knots"),
    "state_factors": ("value_or_anchor factor_parameter", "factors"),
}
_HYPERPARAMETERS = {
    "state_structure": ("stratum block structure_parameter", "cubes"),
    "state_log_scales": ("stratum latent", "deviations"),
    "state_precisions": ("stratum block regressor", "precisions"),
    "state_rates": ("stratum block prior_class", "rates"),
}
_MIXTURE = {
    "state_common": ("latent regressor", "common"),
    "state_own": ("latent regressor class", "own"),
    "state_class_log_sds": ("latent class", "log_sds"),
    "state_sd_levels": ("latent centre_or_variance", "levels"),
    "state_own_variances": ("latent regressor", "variances"),
    "state_own_rates": ("intercept_or_slope", "own_rates"),
    "state_common_precisions": ("latent regressor", "precisions"),
    "state_common_rates": ("latent prior_class", "rates"),
}
_NETWORK = {
    "low_rank_weights": "latent term_or_factor",
    "low_rank_variances": "latent",
    "low_rank_links": "link",
}
_STATISTIC = "sample_stats_"


def store_posterior(posterior: Posterior, into: Stored) -> None:
    """The draws, and whatever the method needs to make more."""
    mixing = posterior.convergence
    into.description["posterior"] = {
        "structure": posterior.structure,
        "notes": list(posterior.notes),
        "convergence": mixing
        and {
            "chains": mixing.chains,
            "sweeps": mixing.sweeps,
            "rhat": str(mixing.rhat) if np.isinf(mixing.rhat) else mixing.rhat,
            "ess": mixing.ess,
            "slowest": mixing.slowest,
            "traces": [list(each) for each in mixing.traces],
        },
    }
    if isinstance(posterior, GibbsPosterior | DetachedPosterior):
        into.description["posterior"]["fewest_passes"] = posterior.fewest_passes
    _store_draws(posterior.draws, "", "chain draw", into)
    if isinstance(posterior, DetachedPosterior) and posterior.reserve:
        _store_draws(posterior.reserve, "reserve_", "reserve", into)
    if isinstance(posterior, NutsPosterior):
        for name, values in posterior.statistics.items():
            into.put(_STATISTIC + name, "chain draw", values)
    if isinstance(posterior, GibbsPosterior):
        if posterior.sheared:
            into.description["posterior"]["sheared"] = list(posterior.sheared)
        hypers = [state.hyper for state in posterior.states]
        mixtures = getattr(posterior, "mixtures", ())
        for arrays, owners in (
            (_STATE, posterior.states),
            (_HYPERPARAMETERS, hypers),
            (_MIXTURE, mixtures),
        ):
            for name, (dims, field) in arrays.items():
                if (values := np.array([getattr(owner, field) for owner in owners])).size:
                    into.put(name, f"chain {dims}", values)


def _store_draws(draws: Draws, prefix: str, dims: str, into: Stored) -> None:
    into.put(f"{prefix}knots", f"{dims} latent knot", draws.knots)
    if draws.low_rank:
        (graph, network), terms = draws.low_rank, draws.coefficients.shape[-1]
        into.description["posterior"]["low_rank"] = {
            "terms": terms,
            **{name: getattr(graph, name).tolist() for name in ("order", "children", "parents")},
        }
        for (name, own), values in zip(_NETWORK.items(), network, strict=True):
            if values.size:
                into.put(prefix + name, f"{dims} {own}", values)
        return
    strata = draws, *draws.others
    coefficients = np.stack([each.coefficients for each in strata], axis=-3)
    covariance = np.stack([each.covariance for each in strata], axis=-3)
    into.put(f"{prefix}coefficients", f"{dims} stratum latent term", coefficients)
    into.put(f"{prefix}covariance", f"{dims} stratum latent other_latent", covariance)
    if draws.factors is not None:
        into.put(f"{prefix}factors", f"{dims} factor_parameter", draws.factors)
    if draws.classes:
        into.put(f"{prefix}class_log_shares", f"{dims} class", draws.classes.log_shares)
        into.put(f"{prefix}class_tilts", f"{dims} term class", draws.classes.tilts)
        into.put(f"{prefix}class_roots", f"{dims} latent regressor class", draws.classes.roots)
    if draws.association is not None:
        into.put(f"{prefix}association", dims, draws.association)
    for k, level in enumerate(draws.levels, 1):
        name, part = f"{prefix}level{k}_draws_", Stored()
        part.put("effect_coefficients", f"{dims} effect predictor", level.coefficients)
        part.put("effect_sds", f"{dims} effect", level.sds)
        if level.columns:
            _store_draws(level.columns, "", dims, part)
        into.put_part(name, part)


def read_posterior(
    stored: Stored, specification: Specification, numbers: Floats | None
) -> Posterior:
    """Undo `store_posterior`. `numbers` is the encoded table, if the file has one."""
    about, method = stored.description["posterior"], stored.description["options"]["method"]
    draws, structure, notes = _read_draws(stored, ""), about["structure"], tuple(about["notes"])
    if method == "plugin":
        return Posterior(draws, None, structure, notes)
    figures = about["convergence"]
    mixing = Convergence(
        figures["chains"],
        figures["sweeps"],
        float(figures["rhat"]),
        figures["ess"],
        figures["slowest"],
        tuple(Track(*each) for each in figures.get("traces", ())),
    )
    if method == "pymc":
        names = [name for name in stored.arrays if name.startswith(_STATISTIC)]
        statistics = {name.removeprefix(_STATISTIC): stored[name] for name in names}
        return NutsPosterior(draws, mixing, structure, notes, None, statistics)
    if draws.association is not None:
        return FinishedPosterior(draws, mixing, structure, notes)
    passes = about["fewest_passes"]
    if numbers is None:
        reserve = _read_draws(stored, "reserve_") if "reserve_knots" in stored.arrays else None
        return DetachedPosterior(draws, mixing, structure, notes, passes, reserve)
    if draws.low_rank:
        return LowRankPosterior(draws, mixing, structure, notes, passes, specification, numbers, ())
    states = tuple(_read_state(stored, chain) for chain in range(len(draws.knots)))
    run = specification, numbers, states, tuple(about.get("sheared", ()))
    if draws.classes:
        mixtures = (Mixture(**_fields(stored, _MIXTURE, chain)) for chain in range(len(states)))
        return MixturePosterior(draws, mixing, structure, notes, passes, *run, tuple(mixtures))
    return GibbsPosterior(draws, mixing, structure, notes, passes, *run)


def _read_draws(stored: Stored, prefix: str) -> Draws:
    if about := stored.description.get("posterior", {}).get("low_rank"):
        knots = stored[f"{prefix}knots"]
        none = np.zeros((*knots.shape[:-2], 0))
        arrays = (stored[k] if (k := prefix + name) in stored.arrays else none for name in _NETWORK)
        graph = Graph.of(about["order"], about["children"], about["parents"])
        return Draws.of_network(graph, Network(*arrays), about["terms"], knots)
    parts = (np.moveaxis(stored[prefix + name], -3, 0) for name in ("coefficients", "covariance"))
    factors, association, shares = (
        stored[prefix + name] if prefix + name in stored.arrays else None
        for name in ("factors", "association", "class_log_shares")
    )
    classes = (
        None
        if shares is None
        else ClassDraws(shares, *(stored[f"{prefix}class_{k}"] for k in ("tilts", "roots")))
    )
    first, *others = (
        Draws(a, b, stored[f"{prefix}knots"], factors=factors) for a, b in zip(*parts, strict=True)
    )
    first = replace(first, levels=tuple(_read_levels(stored, prefix)))
    return replace(first, others=tuple(others), classes=classes, association=association)


def _read_levels(stored: Stored, prefix: str) -> Iterator[LevelDraws]:
    for k in itertools.count(1):
        if not (part := stored.part(f"{prefix}level{k}_draws_", {})).arrays:
            return
        columns = _read_draws(part, "") if "knots" in part.arrays else None
        yield LevelDraws(part["effect_coefficients"], part["effect_sds"], columns)


def _fields(stored: Stored, arrays: dict[str, tuple[str, str]], chain: int) -> dict[str, Floats]:
    present = {field: name for name, (_, field) in arrays.items() if name in stored.arrays}
    return {field: stored[name][chain].copy() for field, name in present.items()}


def _read_state(stored: Stored, chain: int) -> State:
    absent = {"shared": np.zeros((0, stored["state_shape"].shape[2])), "factors": np.zeros((2, 0))}
    hyper, rows = Hyperparameters(**_fields(stored, _HYPERPARAMETERS, chain)), np.zeros(0)
    return State(rows, rows > 0, hyper=hyper, forms=rows, **absent | _fields(stored, _STATE, chain))
