"""A methods paragraph, from a stack's provenance."""

from collections.abc import Iterable, Iterator
from typing import Any

import xarray as xr

from mi_copula._base.shares import percent
from mi_copula._data.labels import from_json
from mi_copula._data.stacks.stack import read_record
from mi_copula._model.dependence import PARAMETRIC
from mi_copula._pooling.analysis.families.names import describe_family
from mi_copula._report.study import Study

STRUCTURES = {
    "factor": "that of common factors and a few direct links, both chosen from the data",
    "auto": "unstructured, with shrinkage whose strength was estimated from the data",
    "unstructured": "unstructured",
    "cs": "compound-symmetric",
    "ar1": "first-order autoregressive",
    "banded": "1-banded Toeplitz",
    "toeplitz": "Toeplitz",
    "cs+ar1": "that of a subject effect plus a first-order autoregression",
}
COPULAS = {
    "gaussian": "a Gaussian-copula model",
    "mixture": "a mixture of Gaussian copulas",
    "t": "a t-copula model",
    "frank": "a Frank-copula model",
}
_ROLES = {
    "imputed": "imputed {}",
    "derived": "computed {} from other columns",
    "solved": "solved for {}",
    "modelled": "also included {}",
    "predictor": "conditioned on {}",
    "group": "had a mean for each level, or combination of levels, of {}",
}
_DESIGN = {
    "cluster": "The imputation model had random effects for the clusters of {}.",
    "weights": "The sampling weights, {}, entered the imputation model.",
    "strata": "The strata, {}, entered the imputation model.",
}
_ORIGINS = {"declared": "these stated rules", "found": "these rules, found in the observed values"}
_METHODS = {"gibbs": "by Gibbs sampling", "pymc": "by the No-U-Turn sampler of PyMC"}
_STRATEGIES = {
    "J2R": "jump to reference",
    "CR": "copy reference",
    "CIR": "copy increments in reference",
    "LMCF": "last mean carried forward",
}
_MOST_NAMED = 20
_POOLING = (
    "Each completed dataset was analysed separately, and the results were combined by Rubin's "
    "rules (Rubin, 1987), with the degrees of freedom of Barnard and Rubin (1999). The number of "
    "imputations that is needed was judged by the Monte Carlo errors of the estimates (White, "
    "Royston and Wood, 2011) and of their standard errors (von Hippel, 2020)."
)


def methods_paragraph(study: Study, analyses: Iterable[str], is_pooled: bool) -> str:
    """What was done, in words that a paper can use. `analyses` are sentences on the results."""
    if "treatment" not in study.provenance:
        imputing = [f"The {study.m} completed datasets were made by another program."]
    elif not study.incomplete.any():
        imputing = ["No value was imputed."]
    else:
        imputing = [_extent(study), *_model(study), assumption(study.stack)]
    return " ".join(filter(None, [*imputing, *dict.fromkeys(analyses), _POOLING * is_pooled]))


def assumption(stack: xr.Dataset) -> str:
    """What a stack assumed of its gaps."""
    provenance = read_record(stack)["provenance"]
    if "strategy" not in provenance:
        return "Not known, since another program made the imputations."
    return " ".join(_assumptions(provenance, stack.attrs.get("delta_scale")))


def _extent(study: Study) -> str:
    count, share = study.incomplete.sum(), percent(study.incomplete.mean(), 1)
    return f"Of {study.size:,} {study.unit}, {count:,} ({share}) had values to impute."


def _series(labels: list[Any]) -> str:
    if len(labels) > _MOST_NAMED:
        labels = [*labels[: _MOST_NAMED - 2], f"{len(labels) - _MOST_NAMED + 2} others"]
    *first, last = map(str, labels)
    return f"{', '.join(first)} and {last}" if first else last


def _model(study: Study) -> Iterator[str]:
    provenance, m, privacy = study.provenance, study.m, study.privacy
    options, mixing = provenance["options"], provenance["convergence"]
    copula = provenance.get("copula", {"name": "gaussian"})
    seeds = f"seed {provenance['seed']}"
    if provenance["seed"] != provenance["fit_seed"]:
        seeds = f"seed {provenance['fit_seed']} for the fit and {provenance['seed']} for the draws"
    yield (
        f"Missing values were imputed {m} times from {COPULAS[copula['name']]}, with mi_copula "
        f"{provenance['version']} ({seeds}; for copulas in imputation, see Hoff, 2007)."
    )
    clauses = [
        words.format(_series(labels))
        for role, words in _ROLES.items()
        if (labels := [row[0] for row in provenance["treatment"] if row[2].startswith(role)])
    ]
    if clauses:
        yield f"The model {'; '.join(clauses)}."
    for option, words in _DESIGN.items():
        if labels := options.get(option):
            yield words.format(" and, within those, of ".join(str(from_json(k)) for k in labels))
    if analysis := options.get("analysis"):
        models = _series(
            [
                f"{privacy.expression(formula)} ({describe_family(family)})"
                for formula, family in analysis
            ]
        )
        noun = "analyses" if len(analysis) > 1 else "analysis"
        yield (
            f"The imputations were drawn to be compatible with the {noun} {models}, in the sense "
            "of Bartlett, Seaman, White and Carpenter (2015)."
        )
    for origin, words in _ORIGINS.items():
        if rules := [
            privacy.text(rule) for own, rule in provenance.get("rules", ()) if own == origin
        ]:
            yield f"Every completed dataset kept {words}: {'; '.join(rules)}."
    yield from copula_sentences(provenance)
    if provenance["structure"] and copula["name"] in ("gaussian", "t"):
        arms = ", and was estimated in each arm" if options["separate"] else ""
        yield f"The latent correlation was {STRUCTURES[provenance['structure']]}{arms}."
    if given := sorted({name for _, name in options["margins"]}):
        yield f"Numeric margins were set to {_series(given)}; any others were estimated."
    elif mixing:
        yield "The marginal distributions were estimated jointly with the correlation."
    if options["method"] == "plugin":
        yield (
            "The parameters were fixed at estimates from the observed values, so the intervals "
            "are too narrow, and biased unless values are missing completely at random."
        )
    elif mixing:
        how = (
            "by Hamiltonian Monte Carlo"
            if copula["name"] in PARAMETRIC
            else _METHODS[options["method"]]
        )
        yield (
            f"Each imputation used its own posterior draw of all parameters, made "
            f"{how} ({mixing['chains']} chains of {mixing['sweeps']:,} "
            f"iterations after warm-up; largest R-hat {mixing['rhat']:.2f}, smallest effective "
            f"sample size {mixing['ess']:.0f}, as defined by Vehtari and others, 2021)."
        )
        if not mixing["converged"]:
            yield "The chains did not converge."


def copula_sentences(provenance: dict[str, Any]) -> Iterator[str]:
    """What was chosen and why. A stack from before that choice existed says nothing."""
    copula = provenance.get("copula", {})
    if copula.get("reason") and provenance["structure"]:
        chosen = (
            "The mixture was chosen"
            if copula["name"] == "mixture"
            else "One Gaussian copula was kept"
        )
        yield f"{chosen}: {copula['reason']}."
    if copula.get("terms"):
        yield f"A screen of the data added {'; '.join(copula['terms'])}."
    if "classes" in copula:
        yield f"About {copula['classes']} classes held 1% of the rows or more."
    for name in copula.keys() & PARAMETRIC.values():
        yield "The copula's {} was {:.3g} (95% interval {:.3g} to {:.3g}).".format(
            name, *copula[name]
        )


def _assumptions(provenance: dict[str, Any], delta_scale: str | None) -> Iterator[str]:
    strategy, reference = provenance["strategy"], from_json(provenance["reference"])
    events = {name: count for name, count in provenance["events"].items() if name != "MAR"}
    if events:
        each = [f"{_STRATEGIES[name]} for {count} subject(s)" for name, count in events.items()]
        yield f"After a listed event, imputation followed {_series(each)}."
    if strategy != "MAR":
        whose = "For dropouts without a listed event" if provenance["events"] else "After dropout"
        yield f"{whose}, imputation followed {_STRATEGIES[strategy]}."
    if {strategy, *events} - {"MAR", "LMCF"}:
        yield f"The reference was {reference}."
    if strategy != "MAR" or events:
        yield "The strategy is as defined by Carpenter, Roger and Kenward (2013)."
    if "CR" in {strategy, *events}:
        yield "Copy reference also governed those subjects' earlier gaps."
    plain = strategy == "MAR" and not events
    yield f"{'Values' if plain else 'Other values'} were assumed to be missing at random."
    if (delta := provenance["delta"]) is not None:
        by_column = provenance.get("delta_by_column")
        which = "Values imputed after dropout" if by_column is None else "The imputed values"
        yield f"{which} were then shifted by {delta}, in {delta_scale}."
        if by_column is not None:
            yield "Other gaps in a shifted column's rows were drawn given the shifted values."
            yield from by_column
